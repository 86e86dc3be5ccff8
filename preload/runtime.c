/* SPDX-License-Identifier: MIT */
#include "preload/runtime.h"

#include "preload/environment.h"
#include "preload/space.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool pagerd_free_lazily(uintptr_t start, uintptr_t end)
{
	int error = 0;

	space_lock();
	for_each_piece(piece, start, end)
		if (kind_of(piece) == KIND_MANAGED && !error)
			error = client_free_lazily(space.arena, (void *)piece.start,
						   bytes_of(piece));
	space_unlock();
	return !error;
}

/* A tool such as javac passes on to its JVM the options that start with -J. */
static char **with_agent(int *argc, char **argv, bool is_tool)
{
	const char *agent = getenv(JVM_AGENT_VARIABLE);
	char *option;

	if (!agent || !*agent || *argc < 1 ||
	    asprintf(&option, "%s-agentpath:%s", is_tool ? "-J" : "", agent) < 0)
		return argv;

	/* The launcher may have executed itself again. */
	bool present = *argc > 1 && !strcmp(argv[1], option);
	char **longer = present ? NULL : calloc((size_t)*argc + 2, sizeof(*longer));

	if (!longer) {
		free(option);
		return argv;
	}
	longer[0] = argv[0];
	longer[1] = option;
	memcpy(longer + 2, argv + 1, (size_t)(*argc - 1) * sizeof(*longer));
	++*argc;
	return longer;
}

typedef int java_launch(int argc, char **argv, int jargc, const char **jargv, int class_count,
			const char **classes, const char *full_version, const char *dot_version,
			const char *program, const char *launcher, unsigned char is_tool,
			unsigned char wildcards, unsigned char windowed, int ergonomics);

java_launch JLI_Launch;

/* Every launcher of the JDK starts here. JAVA_TOOL_OPTIONS would add a line to its output. */
int JLI_Launch(int argc, char **argv, int jargc, const char **jargv, int class_count,
	       const char **classes, const char *full_version, const char *dot_version,
	       const char *program, const char *launcher, unsigned char is_tool,
	       unsigned char wildcards, unsigned char windowed, int ergonomics)
{
	java_launch *launch = dlsym(RTLD_NEXT, "JLI_Launch");
	static char **arguments;

	if (!launch) {
		say("cannot find the Java launcher's library: use pagerctl run --no-preload");
		return EXIT_FAILURE;
	}
	arguments = with_agent(&argc, argv, is_tool);
	return launch(argc, arguments, jargc, jargv, class_count, classes, full_version,
		      dot_version, program, launcher, is_tool, wildcards, windowed, ergonomics);
}
