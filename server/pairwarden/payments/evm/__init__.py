"""Paying on EVM chains."""
