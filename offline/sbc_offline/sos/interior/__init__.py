"""An interior-point method for large sum-of-squares programs. Like any solver, it proves nothing.

Clarabel factors a matrix with a row for each entry of each Gram matrix. This one has a row for each
coefficient of a condition, which is far fewer, and takes the conditions one at a time.
"""
