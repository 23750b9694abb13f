"""Tells phones, webhooks and brokers: routing, a durable queue and the senders."""
