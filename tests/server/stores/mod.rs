//! Cassandra and Bigtable, through the binary. Each scenario runs on both.

mod access;
mod rig;
mod scenarios;

use self::rig::{Kind, Rig};

macro_rules! on_both_stores {
    ($($scenario:ident),* $(,)?) => {$(
        mod $scenario {
            use super::*;

            #[test]
            #[ignore = "needs Python with cassandra-driver"]
            fn cassandra() {
                scenarios::$scenario(Rig::start(Kind::Cassandra));
            }

            #[test]
            #[ignore = "needs Go and golang-google-cloud-dev"]
            fn bigtable() {
                scenarios::$scenario(Rig::start(Kind::Bigtable));
            }
        }
    )*};
}

on_both_stores!(
    a_site_moves_to_labeldex_and_back,
    earlier_definitions_reach_tables_that_labeldex_creates,
    an_outage_that_outlasts_the_queue_and_a_crash_loses_nothing,
    a_server_in_memory_gets_back_all_that_it_took_during_an_outage,
    a_tag_too_long_for_the_store_holds_up_no_other_row,
    a_read_only_store_is_loaded_and_left_alone,
    an_import_takes_partitions_and_can_be_run_again,
    a_cluster_catches_up_though_a_node_died_with_its_queue,
);

/// It leaves behind a keyspace whose name starts with `labeldex_test`.
#[test]
#[ignore = "needs a Cassandra without a password at $CASSANDRA_ADDRESS"]
fn real_cassandra() {
    let address = std::env::var("CASSANDRA_ADDRESS").expect("$CASSANDRA_ADDRESS");
    let address = address.parse().expect("an address such as 127.0.0.1:9042");
    let rig = || Rig::of_cassandra(address, &format!("labeldex_test_{}", fastrand::u32(..)));
    scenarios::a_site_moves_to_labeldex_and_back(rig());
    scenarios::earlier_definitions_reach_tables_that_labeldex_creates(rig());
    scenarios::an_outage_that_outlasts_the_queue_and_a_crash_loses_nothing(rig());
}
