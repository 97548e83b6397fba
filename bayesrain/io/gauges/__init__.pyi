from .read import read_gauges as read_gauges
