//! Flags, the environment and the settings file.

use crate::harness::{Server, folder_with, labeldex};

/// Runs a server that must not start, and returns its exit status and what it said.
fn refusal(flags: &str, toml: &str) -> (Option<i32>, String) {
    let folder = folder_with(&[("s.toml", toml)]);
    let words = format!("serve --config s.toml {flags}");
    let output = labeldex(&folder, &words).output().expect("the binary runs");
    assert!(!folder.path().join("data").exists(), "{flags} {toml}");
    let said = String::from_utf8_lossy(&output.stderr).into();
    (output.status.code(), said)
}

#[test]
fn a_flag_beats_the_environment_which_beats_the_file() {
    let toml = "data = 'index'\nlisten = '127.0.0.1:0'\ndefault-tenant = 'file'";
    for (flags, variable, winner) in [
        ("", None, "file"),
        ("", Some("environment"), "environment"),
        ("--default-tenant flag", Some("environment"), "flag"),
    ] {
        let folder = folder_with(&[]);
        let etc = folder.path().join("etc");
        std::fs::create_dir(&etc).unwrap();
        std::fs::write(etc.join("s.toml"), toml).unwrap();
        let mut command = labeldex(&folder, &format!("serve --config etc/s.toml {flags}"));
        command.envs(variable.map(|tenant| ("LABELDEX_DEFAULT_TENANT", tenant)));
        let server = Server::spawn(folder, command);
        server.load(["up"]);
        assert_eq!(server.series("up").tenant(winner).send().keys(), ["up"]);
        assert!(etc.join("index").is_dir());
    }
}

#[test]
fn a_secret_can_be_in_a_file_of_its_own() {
    let toml = "[[tokens]]\nsecret-file = 'token'\nroles = ['read']\ntenants = ['*']";
    let folder = folder_with(&[("s.toml", toml), ("token", "hidden\n")]);
    let server = Server::start_in(folder, "--config s.toml");
    server.series("up").send().is(401);
    server.series("up").bearer("hidden").send().is(200);
}

#[test]
fn settings_and_secrets_are_read_as_windows_saves_them() {
    let toml = "# jetons d'accès\n[[tokens]]\nsecret-file = 'mon jeton.TXT'\n\
                roles = ['read']\ntenants = ['*']";
    let folder = folder_with(&[]);
    for (name, text) in [("S.TOML", toml), ("mon jeton.TXT", "# clé\n\n hidden \n")] {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16 = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
        std::fs::write(folder.path().join(name), utf16).unwrap();
    }
    let server = Server::start_in(folder, "--config S.TOML");
    server.series("up").send().is(401);
    server.series("up").bearer("hidden").send().is(200);
}

#[test]
fn a_code_page_is_refused_with_the_flag_that_reads_it() {
    let folder = folder_with(&[]);
    let write = |name, bytes: &[u8]| std::fs::write(folder.path().join(name), bytes).unwrap();
    write("s.toml", b"\ndefault-tenant = 'caf\xe9'");
    write("schemas", b"[a]\npattern = \xe9$\nretentions = 7s:1d");
    for flags in ["--config s.toml", "--storage-schemas schemas"] {
        let words = format!("serve --data data --listen 127.0.0.1:0 {flags}");
        let said = labeldex(&folder, &words).output().unwrap().stderr;
        let said = String::from_utf8(said).unwrap();
        assert!(
            said.contains(":2: ") && said.contains("--encoding"),
            "{said}"
        );
    }
    let flags = "--config s.toml --storage-schemas schemas --encoding windows-1252";
    let server = Server::start_in(folder, flags);
    server.load(["up"]);
    assert_eq!(server.series("up").tenant("café").send().keys(), ["up"]);
    server.ask("/tags/tagSeries path=café").send().is(200);
    let found = server.ask("/tags/findSeries expr=name=café format=defs-json");
    assert_eq!(found.send().json()["series"][0]["interval"], 7);
}

#[test]
fn a_wrong_setting_is_named_and_nothing_is_created() {
    let token = "[[tokens]]\nroles = ['read']\ntenants = ['a']\nsecret = 'hidden'\n";
    for (flags, toml, cause) in [
        (
            "",
            "\nretension = '1d'",
            "s.toml:2: unknown field `retension`",
        ),
        (
            "",
            "[tenants.a]\nlimit = 1",
            "s.toml:2: unknown field `limit`",
        ),
        ("", &format!("{token}role = 'x'"), "unknown field `role`"),
        ("", &token.replace("read", "all"), "unknown variant `all`"),
        ("", &token.replace("'hidden'", "'hidden"), "s.toml:4"),
        ("", &token.replace("hidden", " "), "empty secret"),
        (
            "",
            &token.replace("'hidden'", "'''hidden\nb'''"),
            "several lines",
        ),
        ("", &format!("a = {}", "[".repeat(100_000)), "s.toml:1"),
        ("", &token.replace("'a'", ""), "one tenant"),
        ("", &token.repeat(2), "same secret"),
        ("", "retention = 30", "s.toml:1: write a length"),
        ("", "max-body-size = '1 parsec'", "s.toml:1: write a size"),
        ("", "max-requests = 0", "s.toml:1"),
        ("--query-timeout 5", "", "write a length"),
        ("--partition-count 2", "carbon-partition = 1", "not both"),
        ("--tls-cert s.toml", "", "both tls-cert and tls-key"),
        ("--tls-cert s.toml --tls-key s.toml", "", "no PEM"),
    ] {
        let (status, said) = refusal(&format!("--data data --listen 127.0.0.1:0 {flags}"), toml);
        assert_eq!(status, Some(2), "{said}");
        assert!(said.contains(cause) && !said.contains("hidden"), "{said}");
    }
    assert!(refusal("", "").1.contains("--data"));
    assert!(
        refusal("--data data --listen 1", "")
            .1
            .contains("HOST:PORT")
    );
}

#[test]
fn a_taken_address_or_folder_is_an_error() {
    let server = Server::start("");
    let (status, said) = refusal(&format!("--data data --listen {}", server.address), "");
    assert_eq!(status, Some(1));
    assert!(said.contains(&format!("listen on {}", server.address)));
    let flags = format!("--listen 127.0.0.1:0 --data {}", server.data().display());
    assert_eq!(refusal(&flags, "").0, Some(1));
}
