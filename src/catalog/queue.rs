//! The blocks that wait for compaction, in batches, and the choice of a job's sources.

use labeldex_format::block::records::Batch;

use super::Block;
use super::draft::{Draft, Records};
use super::options::HOUR;
use super::rows::{self, ID_LEN, OPEN_BATCHES, SEALED_BATCHES, SEALING_ORDER, malformed, text};
use crate::error::Result;

/// For each level that is compacted: the blocks of a full batch or job, and a batch's greatest age.
const LEVELS: [(usize, i64); 3] = [(20, 36_000), (10, HOUR / 5), (10, 3 * HOUR)];
/// The most by which the times in the ids of a job's sources differ.
const MAX_SPAN: i64 = 3 * HOUR;

/// Blocks that may be compacted together.
pub(super) struct Queue {
    pub level: u8,
    pub shard: u32,
    pub tenant: String,
}

impl Queue {
    /// It names the open batch, and starts the names of the sealed ones.
    fn name(&self) -> Vec<u8> {
        let (tenant, shard) = (self.tenant.as_bytes(), self.shard.to_be_bytes());
        [&[self.level][..], &shard, &[tenant.len() as u8], tenant].concat()
    }

    fn decode(name: &[u8]) -> Result<Self> {
        match *name {
            [level, a, b, c, d, _, ref tenant @ ..] if usize::from(level) < LEVELS.len() => {
                Ok(Self {
                    level,
                    shard: u32::from_be_bytes([a, b, c, d]),
                    tenant: text(tenant)?.into(),
                })
            }
            _ => Err(malformed()),
        }
    }

    fn full_len(&self) -> usize {
        LEVELS[usize::from(self.level)].0
    }

    fn is_over_age(&self, batch: &Batch, draft: &Draft<'_>) -> bool {
        draft.now.saturating_sub(batch.opened_at) > LEVELS[usize::from(self.level)].1
    }

    /// The names of the sealed batch with this number, and of its place in the order of sealing.
    fn sealed_names(&self, number: &[u8]) -> (Vec<u8>, Vec<u8>) {
        let batch = [&self.name(), number].concat();
        (batch, [&[self.level], number].concat())
    }
}

fn ids(batch: &Batch) -> impl Iterator<Item = Result<&str>> {
    batch.ids.as_bytes().chunks(ID_LEN).map(text)
}

impl<'a> Draft<'a> {
    pub fn enqueue(&mut self, block: &Block) -> Result<()> {
        if block.level() as usize >= LEVELS.len() {
            return Ok(());
        }
        let queue = Queue {
            level: block.level() as u8,
            shard: block.shard(),
            tenant: block.tenant().into(),
        };
        let name = queue.name();
        let mut batch = self.get(OPEN_BATCHES, &name)?.unwrap_or(Batch {
            opened_at: self.now,
            ids: String::new(),
        });
        batch.ids += block.id();
        if batch.ids.len() >= queue.full_len() * ID_LEN || queue.is_over_age(&batch, self) {
            self.seal(&queue, &batch);
        } else {
            self.put(OPEN_BATCHES, &name, &batch);
        }
        Ok(())
    }

    fn seal(&mut self, queue: &Queue, batch: &Batch) {
        let (name, place) = queue.sealed_names(&self.next_number());
        self.delete(OPEN_BATCHES, &queue.name());
        self.put(SEALED_BATCHES, &name, batch);
        self.put(SEALING_ORDER, &place, &queue.name());
    }

    /// Without this, a queue that gets no more blocks would never be compacted.
    pub fn seal_old_batches(&mut self) -> Result<()> {
        let (mut open, mut old) = (self.scan(OPEN_BATCHES, b"")?, Vec::new());
        while let Some((name, batch)) = open.advance(self)? {
            let queue = Queue::decode(&name)?;
            if queue.is_over_age(&batch, self) {
                old.push((queue, batch));
            }
        }
        old.sort_by_key(|(_, batch)| batch.opened_at);
        old.iter()
            .for_each(|(queue, batch)| self.seal(queue, batch));
        Ok(())
    }

    /// Stores what is left of a sealed batch.
    fn shorten(&mut self, queue: &Queue, name: &[u8], batch: &Batch) -> Result<()> {
        if batch.ids.is_empty() {
            let (_, place) = queue.sealed_names(name.last_chunk::<8>().ok_or_else(malformed)?);
            self.delete(SEALING_ORDER, &place);
            self.delete(SEALED_BATCHES, name);
        } else {
            self.put(SEALED_BATCHES, name, batch);
        }
        Ok(())
    }

    /// Takes blocks that are gone out of the queues of a tenant and shard.
    pub fn dequeue(
        &mut self,
        tenant: &str,
        shard: u32,
        is_gone: impl Fn(&str) -> Result<bool>,
    ) -> Result<()> {
        let without_gone = |batch: &Batch| -> Result<_> {
            let (opened_at, mut kept) = (batch.opened_at, String::new());
            for id in ids(batch) {
                let id = id?;
                if !is_gone(id)? {
                    kept += id;
                }
            }
            let ids = kept;
            Ok((ids.len() < batch.ids.len()).then_some(Batch { opened_at, ids }))
        };
        for level in 0..LEVELS.len() as u8 {
            let tenant = tenant.into();
            let queue = Queue {
                level,
                shard,
                tenant,
            };
            let name = queue.name();
            match without_gone(&self.get(OPEN_BATCHES, &name)?.unwrap_or_default())? {
                Some(rest) if rest.ids.is_empty() => self.delete(OPEN_BATCHES, &name),
                Some(rest) => self.put(OPEN_BATCHES, &name, &rest),
                None => {}
            }
            let mut sealed = self.scan(SEALED_BATCHES, &name)?;
            while let Some((name, batch)) = sealed.advance(self)? {
                if let Some(rest) = without_gone(&batch)? {
                    self.shorten(&queue, &name, &rest)?;
                }
            }
        }
        Ok(())
    }

    pub fn planner(&self) -> Result<Planner<'a>> {
        Ok(Planner {
            order: self.scan(SEALING_ORDER, b"")?,
            current: None,
        })
    }

    /// Takes the sources of a job that starts at the sealed batch called `first`, if one is due.
    fn take_sources(&mut self, queue: &Queue, first: &[u8]) -> Result<Option<Vec<String>>> {
        let Some(batch) = self.get::<Batch>(SEALED_BATCHES, first)? else {
            return Ok(None);
        };
        let mut is_due = queue.is_over_age(&batch, self);
        let (mut sources, mut span) = (Vec::new(), (i64::MAX, i64::MIN));
        let (mut next, mut later, mut used) = (Some((first.to_vec(), batch)), None, Vec::new());
        while let Some((name, mut batch)) = next.take() {
            let before = sources.len();
            for id in ids(&batch).take(queue.full_len() - before) {
                let id = id?;
                let time = rows::created_at(id)?;
                span = (span.0.min(time), span.1.max(time));
                if span.1 - span.0 > MAX_SPAN {
                    break;
                }
                sources.push(id.to_owned());
            }
            batch.ids.drain(..(sources.len() - before) * ID_LEN);
            if sources.len() == queue.full_len() || !batch.ids.is_empty() {
                is_due = true;
            } else {
                let later = match &mut later {
                    Some(later) => later,
                    None => later.insert(self.scan(SEALED_BATCHES, &queue.name())?),
                };
                while let Some(found) = later.advance::<Batch>(self)? {
                    if found.0 > name {
                        next = Some(found);
                        break;
                    }
                }
            }
            used.push((name, batch));
        }
        if !is_due || sources.is_empty() {
            return Ok(None);
        }
        for (name, rest) in used {
            self.shorten(queue, &name, &rest)?;
        }
        Ok(Some(sources))
    }
}

/// Goes through the sealed batches: the lowest level first, then in the order of sealing.
pub(super) struct Planner<'a> {
    order: Records<'a>,
    /// A batch's number and its queue's name. One batch can start several jobs.
    current: Option<(Vec<u8>, Vec<u8>)>,
}

impl Planner<'_> {
    /// Takes the next job's sources out of their queue.
    pub fn advance(&mut self, draft: &mut Draft<'_>) -> Result<Option<(Queue, Vec<String>)>> {
        loop {
            if let Some((place, queue)) = &self.current {
                let queue = Queue::decode(queue)?;
                let (first, _) = queue.sealed_names(place.get(1..).ok_or_else(malformed)?);
                if let Some(sources) = draft.take_sources(&queue, &first)? {
                    return Ok(Some((queue, sources)));
                }
            }
            self.current = self.order.advance(draft)?;
            if self.current.is_none() {
                return Ok(None);
            }
        }
    }
}
