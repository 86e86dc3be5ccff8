# shellcheck shell=bash
# SCons and tox give the programs that they run an environment of their own making.
# shellcheck source=tests/programs/lib.sh
. "$TOP_SRCDIR/tests/programs/lib.sh"

need scons
need tox
need g++

cat >SConstruct <<'SOURCE'
Environment(CXXFLAGS="-O1").Program("words.cpp")
SOURCE
cat >words.cpp <<'SOURCE'
#include <iostream>
#include <regex>
int main() { std::cout << std::regex_replace("paging", std::regex("ing$"), "er") << "\n"; }
SOURCE
cat >tox.ini <<'SOURCE'
[tox]
skipsdist = true
[testenv]
commands = python -c "import os; n = list(range(4000000)); print('sum', sum(n), sorted(os.environ))"
SOURCE

by_scons() {
	rm -f words words.o
	scons -Q && ./words
}

by_tox() {
	rm -rf .tox
	HOME=$PWD tox -q | grep '^sum'
}

# Each tool fits by itself, so what is paged is its child's.
job 96M by_scons
job 96M by_tox
