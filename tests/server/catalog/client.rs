//! A blocking gRPC client.

use std::net::SocketAddr;
use std::sync::LazyLock;

use prost::Message;
use tokio::runtime::Runtime;
use tonic::codec::CompressionEncoding;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status};

use super::proto::metastore::v1::{QueryMetadataRequest, QueryMetadataResponse};
use super::proto::raft_node::RaftNode;
use crate::harness::{Reply, Request};

pub const ADD: &str = "/metastore.v1.IndexService/AddBlock";
pub const GET: &str = "/metastore.v1.IndexService/GetBlockMetadata";
pub const QUERY: &str = "/metastore.v1.MetadataQueryService/QueryMetadata";
pub const LABELS: &str = "/metastore.v1.MetadataQueryService/QueryMetadataLabels";
pub const TENANTS: &str = "/metastore.v1.TenantService/GetTenants";
pub const TENANT: &str = "/metastore.v1.TenantService/GetTenant";
pub const DELETE: &str = "/metastore.v1.TenantService/DeleteTenant";
pub const POLL: &str = "/metastore.v1.CompactionService/PollCompactionJobs";
pub const NODE_INFO: &str = "/raft_node.RaftNodeService/NodeInfo";
pub const CHECK: &str = "/grpc.health.v1.Health/Check";
pub const WATCH: &str = "/grpc.health.v1.Health/Watch";

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().expect("threads"));

#[derive(Clone)]
pub struct Client {
    grpc: tonic::client::Grpc<Channel>,
    headers: Vec<(&'static str, String)>,
}

impl Client {
    pub fn new(address: SocketAddr) -> Self {
        let _context = RUNTIME.enter();
        let endpoint = Endpoint::from_shared(format!("http://{address}")).expect("a URL");
        Self {
            grpc: tonic::client::Grpc::new(endpoint.connect_lazy()),
            headers: Vec::new(),
        }
    }

    pub fn bearer(&self, secret: &str) -> Self {
        let mut client = self.clone();
        (client.headers).push(("authorization", format!("Bearer {secret}")));
        client
    }

    pub fn gzip(mut self) -> Self {
        self.grpc = self.grpc.send_compressed(CompressionEncoding::Gzip);
        self
    }

    /// `()` stands for any answer that is not looked at.
    pub fn call<R: Message + Default + 'static>(
        &self,
        path: &'static str,
        message: impl Message + 'static,
    ) -> Result<R, Status> {
        let (mut grpc, mut request) = (self.grpc.clone(), tonic::Request::new(message));
        for (name, value) in &self.headers {
            (request.metadata_mut()).insert(*name, value.parse().expect("a header"));
        }
        RUNTIME.block_on(async {
            (grpc.ready().await).map_err(|cause| Status::unavailable(cause.to_string()))?;
            let (path, codec) = (
                path.parse().expect("a path"),
                tonic_prost::ProstCodec::default(),
            );
            Ok(grpc.unary(request, path, codec).await?.into_inner())
        })
    }

    pub fn code(&self, path: &'static str, message: impl Message + 'static) -> Code {
        (self.call::<()>(path, message)).map_or_else(|status| status.code(), |()| Code::Ok)
    }

    /// The ids of the blocks that a query finds.
    #[track_caller]
    pub fn ids(&self, query: QueryMetadataRequest) -> Vec<String> {
        let found: QueryMetadataResponse = self.call(QUERY, query).expect("an answer");
        found.blocks.into_iter().map(|block| block.id).collect()
    }
}

/// A message after its flag for compression and its length.
pub fn framed(flag: u8, message: &[u8]) -> Vec<u8> {
    [&[flag][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

impl Request {
    /// Calls a method over HTTP/1, where a refusal's status is among the headers.
    pub fn grpc(self, message: &impl Message) -> Self {
        let request = self.header("content-type", "application/grpc");
        request.body(framed(0, &message.encode_to_vec()))
    }
}

impl Reply {
    /// For a call over HTTP/1.
    pub fn code(&self) -> Code {
        Code::from_bytes(self.header("grpc-status").unwrap_or("0").as_bytes())
    }

    #[track_caller]
    pub fn refuses(self, code: Code, text: &str) {
        let message = self.header("grpc-message").unwrap_or_default();
        let message = percent_encoding::percent_decode_str(message).decode_utf8_lossy();
        assert!(message.contains(text), "no {text:?} in {message:?}");
        assert_eq!(self.code(), code, "{message}");
    }
}

/// The leader that a refusal names.
pub fn leader_hint(status: &Status) -> Option<RaftNode> {
    #[derive(Message)]
    struct RichStatus {
        #[prost(int32, tag = "1")]
        code: i32,
        #[prost(message, repeated, tag = "3")]
        details: Vec<Any>,
    }
    #[derive(Message)]
    struct Any {
        #[prost(string, tag = "1")]
        type_url: String,
        #[prost(message, tag = "2")]
        value: Option<RaftNode>,
    }
    let mut rich = RichStatus::decode(status.details()).expect("a status");
    let detail = rich.details.pop()?;
    assert_eq!(detail.type_url, "type.googleapis.com/raft_node.RaftNode");
    assert_eq!((rich.code, status.code()), (14, Code::Unavailable));
    detail.value
}
