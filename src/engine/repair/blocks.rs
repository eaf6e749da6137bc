//! The one model whose rows refer to one another, so that losing some can spoil the rest.

use labeldex_format::SpaceName;
use labeldex_format::command::Command;

use super::{Account, Choices, Loss};
use crate::engine::state::State;
use crate::error::Result;

fn is_of_blocks(space: &[u8]) -> bool {
    SpaceName(space).model() == "blocks"
}

/// Whether the catalog may be left in a state that it never had. A log that is cut leaves one.
fn may_unlink(loss: &Loss, choices: Choices) -> bool {
    match loss {
        Loss::Manifest | Loss::Times { .. } | Loss::Cut { .. } => false,
        Loss::Entries(lost) => choices.keep_later_entries && lost.end != u64::MAX,
        Loss::Rows { space, .. } => space.as_deref().is_none_or(is_of_blocks),
        _ => true,
    }
}

/// Deletes the block catalog if that was chosen, and otherwise warns if it may be spoilt.
pub(super) fn settle(state: &mut State, choices: Choices, account: &mut Account) -> Result<()> {
    let snapshot = state.snapshot();
    let spaces = snapshot.spaces()?.into_iter().filter(|s| is_of_blocks(s));
    let deletes = Vec::from_iter(spaces.map(Command::DeleteSpace));
    if deletes.is_empty() {
        return Ok(());
    }
    if choices.drop_blocks {
        state.apply(state.applied, 1, &deletes)?;
        account.step("Delete the block catalog");
        account.losses.push(Loss::Blocks);
    } else if account.losses.iter().any(|loss| may_unlink(loss, choices)) {
        account.losses.push(Loss::BlockLinks);
    }
    Ok(())
}
