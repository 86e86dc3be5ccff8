/* SPDX-License-Identifier: MIT */
/* What the shim does as a program starts. It is linked to come first, before even libc. */
#include "preload/fork.h"
#include "preload/limits.h"
#include "preload/linkage.h"
#include "preload/relocated.h"
#include "preload/sanitizers.h"
#include "preload/settings.h"
#include "preload/space.h"
#include "preload/statics.h"
#include "preload/traps/traps.h"
#include "proto/ticket.h"

#include <errno.h>
#include <unistd.h>

__attribute__((constructor(101))) static void start_up(int argc, char **argv, char **environment)
{
	step_aside_for_sanitizer(argv, environment);
	if (!environ) {
		environ = environment;
		program_invocation_short_name = argc ? basename(argv[0]) : "";
	}
	limits_restore();
	/* Now, as the program may clear its environment before it needs the arena. */
	space_setup();
	settings_adopt(environment);
	ticket_find();
	linkage_setup();
	relocated_setup();
	fork_setup();
	traps_foresee_ring();
	statics_adopt_own();
}
