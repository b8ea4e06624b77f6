"""Bytes to messages and back. Nothing here keeps protocol state or does I/O."""
