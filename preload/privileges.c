/* SPDX-License-Identifier: MIT */
#include "preload/privileges.h"

#include "preload/confinement.h"
#include "preload/space.h"

#include <linux/capability.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int capset(cap_user_header_t header, cap_user_data_t data);

bool changes_privileges(long number, long first_argument)
{
	int option = (int)first_argument;

	switch (number) {
	case SYS_setuid:
	case SYS_setgid:
	case SYS_setreuid:
	case SYS_setregid:
	case SYS_setresuid:
	case SYS_setresgid:
	case SYS_setgroups:
	case SYS_capset:
		return true;
	case SYS_prctl:
		return option == PR_SET_KEEPCAPS || option == PR_SET_SECUREBITS ||
		       option == PR_CAPBSET_DROP || option == PR_CAP_AMBIENT ||
		       option == PR_SET_NO_NEW_PRIVS;
	default:
		return false;
	}
}

/* The agent cannot read the program's arguments, so these ask Linux what they came to. */
static void repeat_on_agent(long number, const long *a)
{
	static gid_t groups[NGROUPS_MAX];
	static struct __user_cap_data_struct capabilities[_LINUX_CAPABILITY_U32S_3];
	static struct __user_cap_header_struct header = { _LINUX_CAPABILITY_VERSION_3, 0 };
	long call[CLIENT_CALL_WORDS] = { number, a[0], a[1], a[2], a[3], a[4] };

	if (number == SYS_setgroups) {
		call[1] = getgroups(NGROUPS_MAX, groups);
		call[2] = (long)groups;
	} else if (number == SYS_capset) {
		call[1] = (long)&header;
		call[2] = (long)capabilities;
		syscall(SYS_capget, &header, capabilities);
	}
	client_repeat_on_agent(space.task, call);
}

long privileges_change(long number, const long a[SYSCALL_ARGUMENTS])
{
	if (number == SYS_setuid || number == SYS_setreuid || number == SYS_setresuid)
		confinement_foresee_user();

	long result = next()->syscall(number, a[0], a[1], a[2], a[3], a[4], a[5]);

	if (result < 0 || !space.task || gettid() != space.pid)
		return result;
	space_lock();
	repeat_on_agent(number, a);
	space_unlock();
	return result;
}

int capset(cap_user_header_t header, cap_user_data_t data)
{
	return (int)privileges_change(SYS_capset,
				      (long[SYSCALL_ARGUMENTS]){ (long)header, (long)data });
}
