"""The jobs of each tool, gmpl too. `Bench.run` calls each in a process of its own.

A peer chooses its settings on the validation part. Its seconds are its training calls alone.
"""
