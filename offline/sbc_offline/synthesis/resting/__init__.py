"""The search for resting sets: where the plant rests, its independent blocks, and their gains.

Nothing here is trusted. Each guess is judged by `sbc_ros.certificate.resting`, as the checker does.
"""
