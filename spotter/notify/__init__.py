"""Tells phones, webhooks and brokers.

An event goes from the `notifier` to each `destination`. `routing` decides what it calls for there,
the `queue` holds that (with a copy in the `store`), and one of the `senders` delivers it.
"""
