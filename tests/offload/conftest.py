from tests.offload.servers import _triton, edge_link, triton, triton_python  # noqa: F401
