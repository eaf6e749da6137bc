//! The five calls of Bigtable's gRPC APIs that we need. The clients on crates.io lack the admin's.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use gcp_auth::{CustomServiceAccount, TokenProvider};
use prost::Message;
use tokio::runtime::Runtime;
use tonic::client::Grpc;
use tonic::codegen::http::uri::PathAndQuery;
use tonic::transport::{Channel, ClientTlsConfig, Endpoint};
use tonic::{Code, Request, Status};
use tonic_prost::ProstCodec;

use super::cells::{Cells, assemble};
use super::messages::*;
use crate::stores::config::BigtableConfig;
use crate::stores::driver::{PAGE_ROWS, cannot, threads};
use crate::syntax::ingest::read_secret;
use crate::{Error, ErrorKind, Result};

const READ: &str = "/google.bigtable.v2.Bigtable/ReadRows";
const MUTATE: &str = "/google.bigtable.v2.Bigtable/MutateRows";
const GET_TABLE: &str = "/google.bigtable.admin.v2.BigtableTableAdmin/GetTable";
const CREATE_TABLE: &str = "/google.bigtable.admin.v2.BigtableTableAdmin/CreateTable";
const MODIFY_TABLE: &str = "/google.bigtable.admin.v2.BigtableTableAdmin/ModifyColumnFamilies";
const DATA_SCOPE: &str = "https://www.googleapis.com/auth/bigtable.data";
const ADMIN_SCOPE: &str = "https://www.googleapis.com/auth/bigtable.admin.table";
/// Bigtable's own limit.
const LARGEST_REPLY: usize = 256 << 20;
/// Keeps a request below the 4 MiB at which an emulator may stop, and Bigtable's 100,000 mutations.
const REQUEST_BYTES: usize = 1 << 20;
const SERVER_TIME: i64 = -1;

/// A column family of a table.
pub(super) struct Family {
    pub table: String,
    pub name: &'static str,
}

pub(super) struct Client {
    instance: String,
    data: Channel,
    admin: Channel,
    /// An emulator needs none.
    tokens: Option<Arc<dyn TokenProvider>>,
    timeout: Duration,
    threads: Runtime,
}

impl Client {
    pub(super) fn connect(config: &BigtableConfig, timeout: Duration) -> Result<Self> {
        let threads = threads()?;
        let channel = |service: &str| {
            let _context = threads.enter();
            let endpoint = match &config.emulator {
                Some(address) => Endpoint::from_shared(format!("http://{address}")),
                None => Endpoint::from_shared(format!("https://{service}.googleapis.com"))
                    .and_then(|to| to.tls_config(ClientTlsConfig::new().with_native_roots())),
            };
            let endpoint = endpoint.map_err(|cause| cannot("connect to Bigtable", &cause))?;
            Result::<_>::Ok(endpoint.connect_timeout(timeout).connect_lazy())
        };
        let tokens: Option<Arc<dyn TokenProvider>> = match (&config.credentials, &config.emulator) {
            (Some(file), _) => Some(Arc::new(service_account(file)?)),
            (None, Some(_)) => None,
            (None, None) => {
                let action = "find Google credentials";
                let search = async { tokio::time::timeout(timeout, gcp_auth::provider()).await };
                let found = threads.block_on(search).map_err(|e| cannot(action, &e))?;
                Some(found.map_err(|cause| cannot(action, &cause))?)
            }
        };
        Ok(Self {
            instance: format!("projects/{}/instances/{}", config.project, config.instance),
            data: channel("bigtable")?,
            admin: channel("bigtableadmin")?,
            tokens,
            timeout,
            threads,
        })
    }

    fn path(&self, family: &Family) -> String {
        format!("{}/tables/{}", self.instance, family.table)
    }

    /// Returns all replies. `route` is the field of the request that names its target, and its value.
    fn call<Reply: Message + Default + 'static>(
        &self,
        method: &'static str,
        route: (&str, &str),
        message: impl Message + 'static,
    ) -> Result<Vec<Reply>, Status> {
        let (channel, scope, timeout) = match method {
            READ | MUTATE => (&self.data, DATA_SCOPE, self.timeout),
            // Making a table takes seconds.
            _ => (&self.admin, ADMIN_SCOPE, self.timeout.saturating_mul(6)),
        };
        let call = async {
            let (field, target) = route;
            let parameter = format!("{field}={}", target.replace('/', "%2F"));
            let mut headers = vec![
                ("google-cloud-resource-prefix", target.to_owned()),
                ("x-goog-request-params", parameter),
            ];
            if let Some(tokens) = &self.tokens {
                let token = tokens.token(&[scope]).await.map_err(|cause| {
                    Status::unauthenticated(cannot("get a token", &cause).to_string())
                })?;
                headers.push(("authorization", format!("Bearer {}", token.as_str())));
            }
            let mut request = Request::new(message);
            request.set_timeout(timeout);
            for (name, value) in headers {
                let value = value.parse().map_err(|_| Status::invalid_argument(name))?;
                request.metadata_mut().insert(name, value);
            }
            let mut grpc = Grpc::new(channel.clone()).max_decoding_message_size(LARGEST_REPLY);
            (grpc.ready().await).map_err(|cause| Status::from_error(cause.into()))?;
            let (path, codec) = (PathAndQuery::from_static(method), ProstCodec::default());
            let response = grpc.server_streaming(request, path, codec).await?;
            let (mut stream, mut replies) = (response.into_inner(), Vec::new());
            while let Some(reply) = stream.message().await? {
                replies.push(reply);
            }
            Result::<_, Status>::Ok(replies)
        };
        let replies = (self.threads).block_on(async { tokio::time::timeout(timeout, call).await });
        replies.unwrap_or_else(|_| Err(Status::deadline_exceeded("no answer in time")))
    }

    /// Makes the table and the family, which keeps one version, unless they exist.
    pub(super) fn ensure(&self, family: &Family) -> Result<()> {
        let (name, id) = (self.path(family), family.name.to_owned());
        let max_num_versions = Some(1);
        let gc_rule = Some(GcRule { max_num_versions });
        let wanted = ColumnFamily { gc_rule };
        let request = GetTableRequest { name: name.clone() };
        let done = match self.call::<Table>(GET_TABLE, ("name", &name), request) {
            Err(status) if status.code() == Code::NotFound => {
                let column_families = [(id, wanted)].into();
                let request = CreateTableRequest {
                    parent: self.instance.clone(),
                    table_id: family.table.clone(),
                    table: Some(Table { column_families }),
                };
                self.call::<Table>(CREATE_TABLE, ("parent", &self.instance), request)
            }
            Err(status) => Err(status),
            Ok(tables) => {
                let found = tables.first().and_then(|t| t.column_families.get(&id));
                let (create, update) = match found {
                    None => (Some(wanted), None),
                    Some(ColumnFamily { gc_rule: None }) => (None, Some(wanted)),
                    Some(_) => return Ok(()),
                };
                let request = ModifyColumnFamiliesRequest {
                    name: name.clone(),
                    modifications: vec![Modification { id, create, update }],
                };
                self.call(MODIFY_TABLE, ("name", &name), request)
            }
        };
        match done {
            Err(status) if status.code() != Code::AlreadyExists => {
                Err(failure("create", family, &status))
            }
            _ => Ok(()),
        }
    }

    /// A page of the rows whose keys are longer than `prefix` and start with it, and where to go on.
    pub(super) fn read(
        &self,
        family: &Family,
        prefix: &str,
        after: Option<&[u8]>,
    ) -> Result<(Vec<Cells>, Option<Vec<u8>>)> {
        let prefix = prefix.as_bytes();
        let start = after.unwrap_or(prefix);
        let range = RowRange {
            start_key_open: (!start.is_empty()).then(|| start.to_vec()),
            // No byte of UTF-8 is 0xFF.
            end_key_open: (prefix.split_last()).map(|(last, rest)| [rest, &[last + 1]].concat()),
        };
        let filters = vec![
            RowFilter {
                family_name_regex: Some(family.name.into()),
                ..RowFilter::default()
            },
            RowFilter {
                cells_per_column_limit: Some(1),
                ..RowFilter::default()
            },
        ];
        let name = self.path(family);
        let row_ranges = vec![range];
        let request = ReadRowsRequest {
            table_name: name.clone(),
            rows: Some(RowSet { row_ranges }),
            filter: Some(RowFilter {
                chain: Some(Chain { filters }),
                ..RowFilter::default()
            }),
            rows_limit: PAGE_ROWS.into(),
        };
        let replies = self.call::<ReadRowsResponse>(READ, ("table_name", &name), request);
        let rows = replies.and_then(|replies| {
            assemble(replies.into_iter().flat_map(|reply| reply.chunks)).map_err(Status::internal)
        });
        let rows = rows.map_err(|status| failure("read", family, &status))?;
        let last = rows.last().filter(|_| rows.len() >= PAGE_ROWS as usize);
        let next = last.map(|row| row.key.clone());
        Ok((rows, next))
    }

    pub(super) fn read_all(&self, family: &Family, prefix: &str) -> Result<Vec<Cells>> {
        let (mut all, mut next) = self.read(family, prefix, None)?;
        while let Some(after) = next {
            let rows;
            (rows, next) = self.read(family, prefix, Some(&after))?;
            all.extend(rows);
        }
        Ok(all)
    }

    /// Sets each row's cells. A row without any is deleted.
    pub(super) fn write(
        &self,
        family: &Family,
        rows: impl IntoIterator<Item = Cells>,
    ) -> Result<()> {
        let mut rows = rows.into_iter().peekable();
        while rows.peek().is_some() {
            let (mut entries, mut bytes) = (Vec::new(), 0);
            while let Some(row) = rows.next_if(|_| bytes < REQUEST_BYTES) {
                let entry = entry(family, row);
                bytes += entry.encoded_len();
                entries.push(entry);
            }
            (self.mutate(family, entries))
                .map_err(|status| failure("write to", family, &status))?;
        }
        Ok(())
    }

    fn mutate(&self, family: &Family, entries: Vec<Entry>) -> Result<(), Status> {
        let (name, count) = (self.path(family), entries.len());
        let request = MutateRowsRequest {
            table_name: name.clone(),
            entries,
        };
        let replies = self.call::<MutateRowsResponse>(MUTATE, ("table_name", &name), request)?;
        let outcomes = || replies.iter().flat_map(|reply| &reply.entries);
        match (outcomes().filter_map(|entry| entry.status.as_ref())).find(|s| s.code != 0) {
            Some(status) => Err(Status::new(status.code.into(), &status.message)),
            None if outcomes().count() < count => Err(Status::internal("rows went unanswered")),
            None => Ok(()),
        }
    }
}

pub(in crate::stores) fn service_account(file: &Path) -> Result<CustomServiceAccount> {
    CustomServiceAccount::from_json(&read_secret(file)?).map_err(|cause| {
        let action = format!("use {} as a service account's key", file.display());
        Error::invalid(cannot(&action, &cause).to_string())
    })
}

fn entry(family: &Family, row: Cells) -> Entry {
    let set = |(column_qualifier, value)| Mutation {
        set_cell: Some(SetCell {
            family_name: family.name.into(),
            column_qualifier,
            timestamp_micros: SERVER_TIME,
            value,
        }),
        delete_from_row: None,
    };
    let mut mutations: Vec<_> = row.columns.into_iter().map(set).collect();
    if mutations.is_empty() {
        mutations.push(Mutation {
            set_cell: None,
            delete_from_row: Some(()),
        });
    }
    let row_key = row.key;
    Entry { row_key, mutations }
}

fn failure(verb: &str, family: &Family, status: &Status) -> Error {
    let action = format!("{verb} {} in Bigtable: {}", family.table, status.message());
    match std::error::Error::source(status) {
        Some(cause) => cannot(&action, cause),
        None if status.code() == Code::NotFound => {
            Error::new(ErrorKind::NotFound, format!("cannot {action}"))
        }
        None => Error::new(ErrorKind::Unavailable, format!("cannot {action}")),
    }
}
