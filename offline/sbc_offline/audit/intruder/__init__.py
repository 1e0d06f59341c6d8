"""The intruder's reasoning: which runs of the model stay within δ of the logged outputs."""
