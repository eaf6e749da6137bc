//! Tokens over gRPC.

use labeldex::catalog::Block;
use tonic::Code::{self, Ok as Allowed, PermissionDenied as Denied};

use super::client::{
    ADD, CHECK, Client, DELETE, GET, LABELS, NODE_INFO, POLL, QUERY, TENANT, TENANTS,
};
use super::proto::metastore::v1::*;
use super::{T, addition, block, id, query};
use crate::harness::Server;

const TOKENS: &str = "tokens = [
    { secret = 'reader', roles = ['read'], tenants = ['red'] },
    { secret = 'writer', roles = ['write'], tenants = ['red'] },
    { secret = 'owner', roles = ['admin'], tenants = ['red'] },
    { secret = 'operator', roles = ['admin'], tenants = ['*'] },
]";

#[test]
fn a_token_needs_the_role_in_every_tenant_that_a_message_names() {
    let server = Server::with_settings(TOKENS);
    let anonymous = Client::new(server.address);
    let clients = ["reader", "writer", "owner", "operator"].map(|secret| anonymous.bearer(secret));
    let codes = |call: &dyn Fn(&Client) -> Code| {
        assert_eq!(call(&anonymous), Code::Unauthenticated);
        clients.each_ref().map(call)
    };
    let operator = [Denied, Denied, Denied, Allowed];
    let writers = [Denied, Allowed, Allowed, Allowed];
    let readers = [Allowed, Denied, Allowed, Allowed];

    let segment_of_red = Block::builder(&id(T, 7), T.into()).tenant("red");
    for (block, expected) in [
        (block("red", 0, &["red", ""]), writers),
        (block("", 1, &["red"]), writers),
        (block("", 2, &["red", "blue"]), operator),
        // It would replace the block above.
        (block("", 2, &["red"]), operator),
        (block("", 3, &["red", ""]), operator),
        (block("", 4, &[]), operator),
        // Its object would be a shared segment's.
        (segment_of_red.build().unwrap(), operator),
        (block("red", 5, &["blue"]), operator),
        (block("blue", 6, &["red"]), operator),
    ] {
        let found = codes(&|client| client.code(ADD, addition(&block)));
        assert_eq!(found, expected, "{block:?}");
    }
    for method in [QUERY, LABELS] {
        assert_eq!(codes(&|c| c.code(method, query(&["red"]))), readers);
        assert_eq!(
            codes(&|c| c.code(method, query(&["red", "blue"]))),
            operator
        );
    }
    for (tenant, expected) in [("red", readers), ("blue", operator), ("", operator)] {
        let blocks = Some(BlockList {
            tenant: tenant.into(),
            ..Default::default()
        });
        let look_up = GetBlockMetadataRequest { blocks };
        assert_eq!(codes(&|c| c.code(GET, look_up.clone())), expected);
        assert_eq!(codes(&|c| c.code(TENANT, tenant.to_owned())), expected);
    }
    let listed = |client: &Client| client.call::<GetTenantsResponse>(TENANTS, ()).unwrap();
    let listed = clients.each_ref().map(|c| listed(c).tenant_ids.join(" "));
    assert_eq!(listed, ["red", "", "red", "blue red"]);
    assert_eq!(codes(&|c| c.code(POLL, ())), operator);
    assert_eq!(codes(&|c| c.code(NODE_INFO, ())), operator);
    let owners = [Denied, Denied, Allowed, Allowed];
    assert_eq!(codes(&|c| c.code(DELETE, "red".to_owned())), owners);
    assert_eq!(anonymous.code(CHECK, ()), Allowed);
}
