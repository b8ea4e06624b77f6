"""What a node knows: passive data, and its invariants.

A table sets no timer and sends no message. When it changes in a way that a higher layer must act
on, it posts a notice.
"""
