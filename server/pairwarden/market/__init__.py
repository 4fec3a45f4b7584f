"""The peaq Machine Markets: wire models, client, pairing sessions and the steps of an order."""
