"""Services on other protocols, one adapter each, under the same keys, budget and errors as the market."""
