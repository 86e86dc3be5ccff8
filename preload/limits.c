/* SPDX-License-Identifier: MIT */
/*
 * Linux is told of a limit that is higher by a fixed amount, and the shim holds the arena to the
 * true one. The amount is beyond any real limit, so the next program can tell that it is there.
 */
#include "preload/limits.h"

#include "preload/space.h"

#include <errno.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The agent's stacks, spare frames, window and bitmap. */
#define CLIENT_BYTES ((size_t)256 << 20)
/* An object takes twice its size. */
#define LIFT (2 * ARENA_BYTES + CLIENT_BYTES)

static const int resources[] = { RLIMIT_AS, RLIMIT_DATA };
static _Atomic rlim_t allowed[ARRAY_SIZE(resources)] = { RLIM_INFINITY, RLIM_INFINITY };
static bool is_lifted;

static int tell_linux(pid_t pid, int resource, const struct rlimit *wanted, struct rlimit *old)
{
	return (int)syscall(SYS_prlimit64, (long)pid, (long)resource, wanted, old);
}

static rlim_t lifted(rlim_t limit)
{
	return limit < LIFT ? limit + LIFT : limit;
}

static rlim_t true_limit(rlim_t limit)
{
	return limit - LIFT < LIFT ? limit - LIFT : limit;
}

void limits_restore(void)
{
	struct rlimit limit;

	for (size_t i = 0; i < ARRAY_SIZE(resources); i++)
		if (!tell_linux(0, resources[i], NULL, &limit) &&
		    true_limit(limit.rlim_cur) != limit.rlim_cur)
			tell_linux(0, resources[i],
				   &(struct rlimit){ true_limit(limit.rlim_cur), limit.rlim_max },
				   NULL);
}

/* Under a hard limit from outside the run, a quarter is left for all that is not the arena. */
size_t limits_make_room(void)
{
	size_t room = ARENA_BYTES;
	struct rlimit limit;

	for (size_t i = 0; i < ARRAY_SIZE(resources); i++) {
		if (tell_linux(0, resources[i], NULL, &limit) || limit.rlim_cur >= LIFT)
			continue;
		if (tell_linux(0, resources[i],
			       &(struct rlimit){ lifted(limit.rlim_cur), lifted(limit.rlim_max) },
			       NULL))
			room = min_u64(room, excess_u64(limit.rlim_cur, CLIENT_BYTES / 2) / 8 * 3);
		else
			allowed[i] = limit.rlim_cur;
	}
	is_lifted = true;
	return room;
}

bool limits_are_absent(void)
{
	return !space.is_cramped && allowed[0] == RLIM_INFINITY && allowed[1] == RLIM_INFINITY;
}

bool limits_allow(size_t more_bytes, int prot)
{
	return space.managed_bytes + more_bytes <= allowed[0] &&
	       (!(prot & PROT_WRITE) || space.writable_bytes + more_bytes <= allowed[1]);
}

static int change(size_t index, struct rlimit wanted, struct rlimit before)
{
	struct rlimit told = { is_lifted ? lifted(wanted.rlim_cur) : wanted.rlim_cur,
			       lifted(wanted.rlim_max) };

	if (before.rlim_max < LIFT || wanted.rlim_cur > wanted.rlim_max)
		return tell_linux(0, resources[index], &wanted, NULL);
	if (tell_linux(0, resources[index], &told, NULL))
		return -1;
	if (is_lifted && getpid() == space.pid)
		allowed[index] = wanted.rlim_cur;
	return 0;
}

int prlimit(pid_t pid, __rlimit_resource_t resource, const struct rlimit *wanted,
	    struct rlimit *old)
{
	struct rlimit before;

	if ((resource != RLIMIT_AS && resource != RLIMIT_DATA) || (pid && pid != getpid()))
		return tell_linux(pid, (int)resource, wanted, old);
	if (tell_linux(0, (int)resource, NULL, &before) ||
	    (wanted && change(resource == RLIMIT_DATA, *wanted, before)))
		return -1;
	if (old)
		*old = (struct rlimit){ true_limit(before.rlim_cur), true_limit(before.rlim_max) };
	return 0;
}

int getrlimit(__rlimit_resource_t resource, struct rlimit *limit)
{
	return prlimit(0, resource, NULL, limit);
}

int setrlimit(__rlimit_resource_t resource, const struct rlimit *limit)
{
	return prlimit(0, resource, limit, NULL);
}

int prlimit64(pid_t pid, __rlimit_resource_t resource, const struct rlimit64 *wanted,
	      struct rlimit64 *old)
{
	return prlimit(pid, resource, (const void *)wanted, (void *)old);
}

int getrlimit64(__rlimit_resource_t resource, struct rlimit64 *limit)
{
	return prlimit64(0, resource, NULL, limit);
}

int setrlimit64(__rlimit_resource_t resource, const struct rlimit64 *limit)
{
	return prlimit64(0, resource, limit, NULL);
}
