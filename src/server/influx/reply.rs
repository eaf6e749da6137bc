//! The JSON of `/query`, written as rows arrive.
//!
//! A reply is one document, or when chunked one document for each table or part of a table:
//! `{"results":[{"statement_id":0,"series":[{"name":..,"columns":[..],"values":[[..]]}]}]}`.

use crate::server::failure::Outcome;
use crate::server::job::Job;
use crate::server::reply::Out;

#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// If the reply is chunked, the most rows of a divisible table in one chunk.
    pub chunk_size: Option<usize>,
    pub pretty: bool,
}

/// What InfluxDB calls a series of a result.
#[derive(Clone, Copy)]
pub(super) struct Table<'t> {
    name: Option<&'t str>,
    columns: &'t [&'t str],
    is_divisible: bool,
}

impl<'t> Table<'t> {
    /// A table that takes one chunk whatever its size, with no sign that more may follow.
    pub fn whole(name: Option<&'t str>, columns: &'t [&'t str]) -> Self {
        Self {
            name,
            columns,
            is_divisible: false,
        }
    }

    /// A table that obeys the chunk size. Every chunk but its statement's last says `partial`.
    pub fn divisible(name: Option<&'t str>, columns: &'t [&'t str]) -> Self {
        Self {
            name,
            columns,
            is_divisible: true,
        }
    }
}

pub(super) enum Cell<'c> {
    Text(&'c str),
    Count(u64),
    True,
}

/// How many brackets are open inside each part of a document.
mod depth {
    pub const RESULTS: usize = 2;
    pub const RESULT: usize = 3;
    pub const TABLES: usize = 4;
    pub const TABLE: usize = 5;
    pub const ROWS: usize = 6;
}

pub(super) struct Reply<'a, 'o> {
    json: Json<'a, 'o>,
    job: &'a Job<'a>,
    chunk_size: Option<usize>,
    statement: usize,
    /// In this statement.
    rows: u64,
}

impl<'a, 'o> Reply<'a, 'o> {
    pub fn new(out: &'a mut Out<'o>, job: &'a Job<'a>, layout: Layout) -> Self {
        Self {
            json: Json {
                out,
                pretty: layout.pretty,
                depth: 0,
                is_first: true,
            },
            job,
            chunk_size: layout.chunk_size,
            statement: 0,
            rows: 0,
        }
    }

    pub fn has_sent(&self) -> bool {
        self.json.out.has_sent()
    }

    /// See [`Out::gather`].
    pub fn gather(&mut self) {
        self.json.out.gather();
    }

    /// Starts a table, which appears only if it gets a row.
    pub fn table<'t>(&'t mut self, table: Table<'t>) -> Rows<'t, 'a, 'o> {
        Rows {
            reply: self,
            table,
            in_chunk: None,
        }
    }

    pub fn end_statement(&mut self, warning: Option<&str>, error: Option<&str>) -> Outcome {
        self.open_result();
        let json = &mut self.json;
        json.close_to(depth::RESULT);
        if let Some(warning) = warning {
            json.member("messages").open().element().open();
            json.member("level").out.string("warning");
            json.member("text").out.string(warning);
            json.close_to(depth::RESULT);
        }
        if let Some(error) = error {
            json.member("error").out.string(error);
        }
        match self.chunk_size {
            Some(_) => json.end_document(),
            None => json.close_to(depth::RESULTS),
        }
        (self.statement, self.rows) = (self.statement + 1, 0);
        // Sending checks the deadline, which would break off the report of having passed it.
        error.map_or_else(|| self.json.out.send_if_full(), |_| Ok(()))
    }

    pub fn finish(mut self) {
        if self.chunk_size.is_none() {
            if self.statement == 0 {
                self.json.open();
            }
            self.json.end_document();
        }
    }

    fn open_result(&mut self) {
        let json = &mut self.json;
        if json.depth == 0 {
            json.open().member("results").open();
        }
        if json.depth == depth::RESULTS {
            json.element().open();
            json.member("statement_id").out.integer(self.statement);
        }
    }

    /// Closes the table before, and writes all of this one up to its rows.
    fn open_table(&mut self, table: Table<'_>, is_continued: bool) {
        let json = &mut self.json;
        if json.depth > depth::TABLES && self.chunk_size.is_some() {
            for (level, is_partial) in [
                (depth::TABLE, is_continued),
                (depth::RESULT, table.is_divisible),
            ] {
                json.close_to(level);
                if is_partial {
                    json.member("partial").out.raw("true");
                }
            }
            json.end_document();
        }
        self.open_result();
        let json = &mut self.json;
        if json.depth == depth::RESULT {
            json.member("series").open();
        }
        json.close_to(depth::TABLES);
        json.element().open();
        if let Some(name) = table.name {
            json.member("name").out.string(name);
        }
        json.member("columns").open_list();
        for column in table.columns {
            json.element().out.string(column);
        }
        json.close("]");
    }
}

/// A table that is taking rows.
pub(super) struct Rows<'t, 'a, 'o> {
    reply: &'t mut Reply<'a, 'o>,
    table: Table<'t>,
    /// The rows in the current chunk, once the table has been opened.
    in_chunk: Option<usize>,
}

impl Rows<'_, '_, '_> {
    /// Makes the table appear even with no rows. Call it before the first.
    pub fn keep_if_empty(&mut self) {
        self.reply.open_table(self.table, false);
        self.in_chunk = Some(0);
    }

    #[inline]
    pub fn row(&mut self, cells: &[Cell<'_>]) -> Outcome {
        let reply = &mut *self.reply;
        reply.rows += 1;
        reply.job.check_results(reply.rows)?;
        let is_continued = self.table.is_divisible && self.in_chunk == reply.chunk_size;
        if self.in_chunk.is_none() || is_continued {
            reply.open_table(self.table, self.in_chunk.take().is_some());
        }
        *self.in_chunk.get_or_insert(0) += 1;
        let json = &mut reply.json;
        if json.depth < depth::ROWS {
            json.member("values").open();
        }
        json.element().open_list();
        for cell in cells {
            let out = &mut json.element().out;
            match *cell {
                Cell::Text(text) => out.string(text),
                Cell::Count(count) => out.integer(count),
                Cell::True => out.raw("true"),
            };
        }
        json.close("]");
        json.out.send_if_full()
    }
}

/// Punctuation and indentation. Objects and lists nest by turns, so the depth tells which is open.
struct Json<'a, 'o> {
    out: &'a mut Out<'o>,
    pretty: bool,
    depth: usize,
    /// Nothing has followed the last opening bracket.
    is_first: bool,
}

impl Json<'_, '_> {
    fn open(&mut self) -> &mut Self {
        self.open_with(["{", "["][self.depth % 2])
    }

    /// Opens a list at any depth. The caller [closes](Self::close) it.
    #[inline]
    fn open_list(&mut self) -> &mut Self {
        self.open_with("[")
    }

    #[inline]
    fn open_with(&mut self, bracket: &str) -> &mut Self {
        self.out.raw(bracket);
        (self.depth, self.is_first) = (self.depth + 1, true);
        self
    }

    #[inline]
    fn close(&mut self, bracket: &str) {
        self.depth -= 1;
        if !std::mem::take(&mut self.is_first) {
            self.new_line();
        }
        self.out.raw(bracket);
    }

    fn close_to(&mut self, depth: usize) {
        while self.depth > depth {
            self.close(["]", "}"][self.depth % 2]);
        }
    }

    fn end_document(&mut self) {
        self.close_to(0);
        self.out.raw("\n");
    }

    #[inline]
    fn element(&mut self) -> &mut Self {
        if !std::mem::take(&mut self.is_first) {
            self.out.raw(",");
        }
        self.new_line();
        self
    }

    #[inline]
    fn member(&mut self, name: &str) -> &mut Self {
        let colon = if self.pretty { "\": " } else { "\":" };
        self.element().out.raw("\"").raw(name).raw(colon);
        self
    }

    #[inline]
    fn new_line(&mut self) {
        if self.pretty {
            self.out.raw("\n");
            self.out
                .buffer
                .extend(std::iter::repeat_n(b' ', 4 * self.depth));
        }
    }
}
