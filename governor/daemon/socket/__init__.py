"""The transport: connections, JSON-RPC and the types of requests. It knows nothing of holds."""
