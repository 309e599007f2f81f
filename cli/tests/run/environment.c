// Prints the variables that `ibis run` sets for the loader and the sanitizer.
#include <stdio.h>
#include <stdlib.h>

int main(void) { printf("%s|%s", getenv("LD_PRELOAD") ?: "", getenv("ASAN_OPTIONS") ?: ""); }
