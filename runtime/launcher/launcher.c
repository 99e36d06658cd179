/* A small program that starts others in Node's place. */
#define _GNU_SOURCE
#include "serve.h"

/* Loading a program takes longer than any wait for datestamps would. */
static void become(const struct request *request) { execvp(request->args[0], request->args); }

int main(void) { serve(); }
