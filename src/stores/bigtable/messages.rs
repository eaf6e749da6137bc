//! The fields that we use of `google.bigtable.v2` and `google.bigtable.admin.v2`.
//!
//! A member of a `oneof` is an optional field here, which is the same on the wire.

use std::collections::BTreeMap;

use prost::Message;

#[derive(Message)]
pub(super) struct ReadRowsRequest {
    #[prost(string, tag = "1")]
    pub table_name: String,
    #[prost(message, optional, tag = "2")]
    pub rows: Option<RowSet>,
    #[prost(message, optional, tag = "3")]
    pub filter: Option<RowFilter>,
    #[prost(int64, tag = "4")]
    pub rows_limit: i64,
}

#[derive(Message)]
pub(super) struct RowSet {
    #[prost(message, repeated, tag = "2")]
    pub row_ranges: Vec<RowRange>,
}

#[derive(Message)]
pub(super) struct RowRange {
    #[prost(bytes = "vec", optional, tag = "2")]
    pub start_key_open: Option<Vec<u8>>,
    #[prost(bytes = "vec", optional, tag = "3")]
    pub end_key_open: Option<Vec<u8>>,
}

#[derive(Message)]
pub(super) struct RowFilter {
    #[prost(message, optional, tag = "1")]
    pub chain: Option<Chain>,
    #[prost(string, optional, tag = "5")]
    pub family_name_regex: Option<String>,
    #[prost(int32, optional, tag = "12")]
    pub cells_per_column_limit: Option<i32>,
}

#[derive(Message)]
pub(super) struct Chain {
    #[prost(message, repeated, tag = "1")]
    pub filters: Vec<RowFilter>,
}

#[derive(Message)]
pub(super) struct ReadRowsResponse {
    #[prost(message, repeated, tag = "1")]
    pub chunks: Vec<CellChunk>,
}

#[derive(Message)]
pub(super) struct CellChunk {
    #[prost(bytes = "vec", tag = "1")]
    pub row_key: Vec<u8>,
    #[prost(message, optional, tag = "3")]
    pub qualifier: Option<BytesValue>,
    #[prost(bytes = "vec", tag = "6")]
    pub value: Vec<u8>,
    #[prost(int32, tag = "7")]
    pub value_size: i32,
    #[prost(bool, tag = "8")]
    pub reset_row: bool,
    #[prost(bool, tag = "9")]
    pub commit_row: bool,
}

#[derive(Message)]
pub(super) struct BytesValue {
    #[prost(bytes = "vec", tag = "1")]
    pub value: Vec<u8>,
}

#[derive(Message)]
pub(super) struct MutateRowsRequest {
    #[prost(string, tag = "1")]
    pub table_name: String,
    #[prost(message, repeated, tag = "2")]
    pub entries: Vec<Entry>,
}

#[derive(Message)]
pub(super) struct Entry {
    #[prost(bytes = "vec", tag = "1")]
    pub row_key: Vec<u8>,
    #[prost(message, repeated, tag = "2")]
    pub mutations: Vec<Mutation>,
}

#[derive(Message)]
pub(super) struct Mutation {
    #[prost(message, optional, tag = "1")]
    pub set_cell: Option<SetCell>,
    #[prost(message, optional, tag = "4")]
    pub delete_from_row: Option<()>,
}

#[derive(Message)]
pub(super) struct SetCell {
    #[prost(string, tag = "1")]
    pub family_name: String,
    #[prost(bytes = "vec", tag = "2")]
    pub column_qualifier: Vec<u8>,
    #[prost(int64, tag = "3")]
    pub timestamp_micros: i64,
    #[prost(bytes = "vec", tag = "4")]
    pub value: Vec<u8>,
}

#[derive(Message)]
pub(super) struct MutateRowsResponse {
    #[prost(message, repeated, tag = "1")]
    pub entries: Vec<EntryOutcome>,
}

#[derive(Message)]
pub(super) struct EntryOutcome {
    #[prost(message, optional, tag = "2")]
    pub status: Option<EntryStatus>,
}

#[derive(Message)]
pub(super) struct EntryStatus {
    #[prost(int32, tag = "1")]
    pub code: i32,
    #[prost(string, tag = "2")]
    pub message: String,
}

#[derive(Message)]
pub(super) struct GetTableRequest {
    #[prost(string, tag = "1")]
    pub name: String,
}

#[derive(Message)]
pub(super) struct CreateTableRequest {
    #[prost(string, tag = "1")]
    pub parent: String,
    #[prost(string, tag = "2")]
    pub table_id: String,
    #[prost(message, optional, tag = "3")]
    pub table: Option<Table>,
}

#[derive(Message)]
pub(super) struct Table {
    #[prost(btree_map = "string, message", tag = "3")]
    pub column_families: BTreeMap<String, ColumnFamily>,
}

#[derive(PartialEq, Message)]
pub(super) struct ColumnFamily {
    #[prost(message, optional, tag = "1")]
    pub gc_rule: Option<GcRule>,
}

#[derive(PartialEq, Message)]
pub(super) struct GcRule {
    #[prost(int32, optional, tag = "1")]
    pub max_num_versions: Option<i32>,
}

#[derive(Message)]
pub(super) struct ModifyColumnFamiliesRequest {
    #[prost(string, tag = "1")]
    pub name: String,
    #[prost(message, repeated, tag = "2")]
    pub modifications: Vec<Modification>,
}

#[derive(Message)]
pub(super) struct Modification {
    #[prost(string, tag = "1")]
    pub id: String,
    #[prost(message, optional, tag = "2")]
    pub create: Option<ColumnFamily>,
    #[prost(message, optional, tag = "3")]
    pub update: Option<ColumnFamily>,
}
