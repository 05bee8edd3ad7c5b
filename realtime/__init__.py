"""The filters, the tracker, the ZeroMQ pipeline and live outputs."""
