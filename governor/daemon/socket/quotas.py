"""What one client can make the daemon do or keep. docs/reference/socket.md lists these."""

LINE_BYTES = 64 * 2**10
# `store_profile` alone may be this long, from one client at a time.
UPLOAD_BYTES = 4 * 2**20
TRANSFER_TIMEOUT_S = 10.0
NESTING = 32
BATCH = 100
MESSAGES_PER_S = 50_000
UNREAD_BYTES = 256 * 2**10
# Below the usual 1024 descriptors; root is refused only by its own count, so it can always get in to restore.
CONNECTIONS = 600
CONNECTIONS_PER_USER = 300
HOLDS = 256
PERSISTENT_HOLDS_PER_USER = 32
PROFILES = 500
RIG_IDLE_S = 900.0
