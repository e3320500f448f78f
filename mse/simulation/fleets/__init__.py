"""Advice fleet by fleet, and what an operating model must be able to do."""
