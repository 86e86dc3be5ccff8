/* SPDX-License-Identifier: MIT */
/*
 * A checkpoint spells out all that a space holds. Its text is as large as the index, so it is never
 * in memory whole: the store's thread spells it as it writes, from parts that cannot change.
 */
#ifndef PAGERD_VOLUME_CHECKPOINT_H
#define PAGERD_VOLUME_CHECKPOINT_H

#include "pagerd/volume/index.h"

/* Holds on to the space as it is now. */
struct store_checkpoint *checkpoint_new(struct index *index, enum space_kind space);
void checkpoint_free(struct store_checkpoint *checkpoint, struct index *index);

#endif
