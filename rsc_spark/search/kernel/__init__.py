"""The compiled search: projections, bounds, SRTGrowth and ruleProduce."""
