"""Gets each clip to a recogniser: the queue, worker processes, a cluster and failover."""
