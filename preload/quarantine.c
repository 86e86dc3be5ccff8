/* SPDX-License-Identifier: MIT */
#include "preload/quarantine.h"

#define QUARANTINE_BYTES (4 * CHUNK_BYTES)

bool quarantine_takes(struct region piece)
{
	return kind_of(piece) == KIND_MANAGED && bytes_of(piece) < QUARANTINE_BYTES &&
	       !(piece.state & (WIRED | KEPT | ADVISED | UNOPENED)) && !space.is_cramped &&
	       !space_under_pressure();
}

void quarantine_add(struct region piece)
{
	pager_mark_discardable(space.arena, (void *)piece.start, bytes_of(piece));
	space_set(piece.start, piece.end, KIND_FREE | QUARANTINED);
	if (space.quarantined_bytes >= QUARANTINE_BYTES)
		quarantine_empty(space.start, space.end);
}

static void discard_run(struct region run)
{
	if (space_survey(run.start, run.end))
		return;
	for_each_piece(piece, run.start, run.end)
		if ((piece.state & QUARANTINED) && !space_reserve() &&
		    !pager_discard(space.arena, (void *)piece.start, bytes_of(piece)))
			space_set(piece.start, piece.end, KIND_FREE);
}

void quarantine_empty(uintptr_t start, uintptr_t end)
{
	for_each_piece(piece, start, space.quarantined_bytes ? end : start)
		if (piece.state & QUARANTINED)
			discard_run(piece);
}
