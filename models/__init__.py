"""The mathematics: arrays in, verdicts out. No I/O, no asyncio, no XMPP."""
