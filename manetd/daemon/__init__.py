"""The asyncio program around the protocol core. `service.serve` is the way in."""
