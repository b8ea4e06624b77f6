"""Encoding and decoding of messages and frames. Nothing here keeps protocol state or does I/O."""
