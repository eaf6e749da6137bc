"""Calls every method with grpcio: `catalog ADDRESS`, or `cluster ADDRESS...` for three nodes."""

import importlib
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import grpc

# These are generated just before the run, and have no types.
store: Any = importlib.import_module("metastore_pb2")
store_stubs: Any = importlib.import_module("metastore_pb2_grpc")
raft: Any = importlib.import_module("raft_node_pb2")
raft_stubs: Any = importlib.import_module("raft_node_pb2_grpc")
health: Any = importlib.import_module("health_pb2")
health_stubs: Any = importlib.import_module("health_pb2_grpc")

T = 1_772_344_800_000
DIRECT = [("grpc.enable_http_proxy", 0)]


def refusal(method: Any, request: Any) -> grpc.StatusCode:
    try:
        method(request, timeout=60)
    except grpc.RpcError as error:
        return error.code()
    raise AssertionError(f"{request} was accepted")


def make_block(number: int, level: int) -> Any:
    return store.BlockMeta(
        format_version=1,
        id=f"01KJKZPXQ8{number:016}",
        tenant=min(level, 1),
        shard=7,
        compaction_level=level,
        min_time=T,
        max_time=T + 1000,
        size=2**40,
        metadata_offset=99,
        string_table=["", "red", "cart", "service_name"],
        datasets=[
            store.Dataset(
                tenant=1,
                name=2,
                min_time=T + 1,
                max_time=T + 999,
                table_of_contents=[0, 30, 60],
                size=99,
                labels=[1, 3, 2],
                format=1,
            )
        ],
    )


def use_catalog(address: str) -> None:
    tls = grpc.ssl_channel_credentials(Path("cert.pem").read_bytes())
    token = grpc.access_token_call_credentials("secret")
    credentials = grpc.composite_channel_credentials(tls, token)
    channel = grpc.secure_channel(address, credentials, DIRECT, grpc.Compression.Gzip)
    index = store_stubs.IndexServiceStub(channel)
    queries = store_stubs.MetadataQueryServiceStub(channel)
    tenants = store_stubs.TenantServiceStub(channel)
    poll = store_stubs.CompactionServiceStub(channel).PollCompactionJobs

    stranger = grpc.secure_channel(address, tls, DIRECT)
    checks = health_stubs.HealthStub(stranger)
    service = health.HealthCheckRequest(service="pyroscope.metastore")
    assert checks.Check(service).status == health.HealthCheckResponse.SERVING
    assert next(checks.Watch(service)).status == health.HealthCheckResponse.SERVING
    other = health.HealthCheckRequest(service="other")
    assert refusal(checks.Check, other) == grpc.StatusCode.NOT_FOUND
    listing = store_stubs.TenantServiceStub(stranger).GetTenants
    assert refusal(listing, store.GetTenantsRequest()) == grpc.StatusCode.UNAUTHENTICATED

    segments = [make_block(number, 0) for number in range(20)]
    for segment in segments:
        index.AddBlock(store.AddBlockRequest(block=segment), timeout=60)
    assert refusal(index.AddBlock, store.AddBlockRequest()) == grpc.StatusCode.INVALID_ARGUMENT
    question = {
        "tenant_id": ["red"],
        "start_time": T,
        "end_time": T + 1,
        "query": '{service_name=~"c.*"}',
        "labels": ["service_name"],
    }
    query = store.QueryMetadataRequest(**question)
    assert list(queries.QueryMetadata(query).blocks) == segments
    (row,) = queries.QueryMetadataLabels(store.QueryMetadataLabelsRequest(**question)).labels
    assert [(pair.name, pair.value) for pair in row.labels] == [("service_name", "cart")]

    assert not poll(store.PollCompactionJobsRequest(job_capacity=1)).assignments
    answer = poll(store.PollCompactionJobsRequest(job_capacity=1))
    (job,), (held,) = answer.compaction_jobs, answer.assignments
    assert held.name == job.name and held.lease_expires_at > T * 10**6
    sources = store.BlockList(tenant=job.tenant, shard=job.shard, blocks=job.source_blocks)
    found = index.GetBlockMetadata(store.GetBlockMetadataRequest(blocks=sources))
    assert list(found.blocks) == segments
    output = make_block(99, 1)
    for status, renewals in [("IN_PROGRESS", 1), ("SUCCESS", 0)]:
        update = store.CompactionJobStatusUpdate(
            name=job.name,
            token=held.token,
            status=f"COMPACTION_STATUS_{status}",
            compacted_blocks=store.CompactedBlocks(source_blocks=sources, new_blocks=[output]),
        )
        answer = poll(store.PollCompactionJobsRequest(status_updates=[update]))
        assert len(answer.assignments) == renewals and not answer.compaction_jobs
    assert list(queries.QueryMetadata(query).blocks) == [output]

    assert tenants.GetTenants(store.GetTenantsRequest()).tenant_ids == ["red"]
    stats = tenants.GetTenant(store.GetTenantRequest(tenant_id="red")).stats
    assert stats.data_ingested
    assert (stats.oldest_profile_time, stats.newest_profile_time) == (T, T + 1000)
    tenants.DeleteTenant(store.DeleteTenantRequest(tenant_id="red"))
    assert not queries.QueryMetadata(query).blocks
    answer = tenants.GetTenant(store.GetTenantRequest(tenant_id="red"))
    assert answer.HasField("stats") and not answer.stats.data_ingested

    node = raft_stubs.RaftNodeServiceStub(channel)
    info = node.NodeInfo(raft.NodeInfoRequest()).node
    assert info.state == "Leader"
    assert node.ReadIndex(raft.ReadIndexRequest()).commit_index == info.commit_index > 20


def use_cluster(addresses: list[str]) -> None:
    channels = [grpc.insecure_channel(address, DIRECT) for address in addresses]
    nodes = [raft_stubs.RaftNodeServiceStub(channel) for channel in channels]

    def on_leader(act: Callable[[Any, Any], Any]) -> Any:
        """Repeats `act` with the leader and its information until it gives something."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            for node in nodes:
                info = node.NodeInfo(raft.NodeInfoRequest()).node
                try:
                    if info.state == "Leader" and (result := act(node, info)) is not None:
                        return result
                except grpc.RpcError as error:
                    assert error.code() == grpc.StatusCode.UNAVAILABLE, error
            time.sleep(0.02)
        raise TimeoutError

    def change(method: str, server_id: str) -> None:
        def act(node: Any, info: Any) -> Any:
            request = getattr(raft, f"{method}Request")
            request = request(server_id=server_id, current_term=info.current_term)
            return getattr(node, method)(request)

        on_leader(act)

    def wait_for(holds: Callable[[Any], bool]) -> Any:
        return on_leader(lambda _, info: info if holds(info) else None)

    first = wait_for(lambda info: len(info.peers) == 3)
    assert list(first.stats.name) == sorted(first.stats.name)
    assert len({peer.server_id.rsplit(":")[0] for peer in first.peers}) == 3
    read = on_leader(lambda node, _: node.ReadIndex(raft.ReadIndexRequest()))
    assert read.term >= first.current_term > 0
    other = next(peer for peer in first.peers if peer.server_id != first.server_id)
    stale = raft.RemoveNodeRequest(server_id=other.server_id)
    codes = {refusal(node.RemoveNode, stale) for node in nodes}
    assert codes == {grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.UNAVAILABLE}

    change("PromoteToLeader", other.server_id)
    wait_for(lambda info: info.server_id == other.server_id)
    change("DemoteLeader", other.server_id)
    wait_for(lambda info: info.server_id != other.server_id)
    change("RemoveNode", other.server_id)
    wait_for(lambda info: len(info.peers) == 2)
    change("AddNode", other.server_address)
    wait_for(lambda info: [peer.suffrage for peer in info.peers] == ["Voter"] * 3)


if __name__ == "__main__":
    if sys.argv[1] == "catalog":
        use_catalog(sys.argv[2])
    else:
        use_cluster(sys.argv[2:])
