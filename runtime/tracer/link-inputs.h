/*
 * Keeps what rustc gives the linker, which rustc itself removes. tpkg asks for that by making the file LINK_ARGUMENTS in the
 * output directory. It gets the arguments, each ended by a NUL, and the objects are linked beside it.
 */

#define LINK_INPUTS "link-inputs"
#define LINK_ARGUMENTS "arguments"

static int ends_with(const char *text, const char *suffix) {
  return strlen(text) >= strlen(suffix) && strcmp(text + strlen(text) - strlen(suffix), suffix) == 0;
}

static void keep_link_inputs(char actor, char *const *args) {
  if (!is_rustc_itself(actor) || !args) return;
  const char *output = NULL;
  for (char *const *arg = args; *arg; arg++)
    if (strcmp(*arg, "-o") == 0) output = arg[1];
  size_t out_length = output ? file_name(output) - output : 0;
  if (out_length == 0 || out_length + sizeof LINK_INPUTS > PATH_MAX) return;
  char path[PATH_MAX];
  strcpy(mempcpy(path, output, out_length), LINK_INPUTS);
  long dir = SYSCALL(openat, AT_FDCWD, path, O_DIRECTORY | O_CLOEXEC);
  if (dir < 0) return;
  long list = SYSCALL(openat, dir, LINK_ARGUMENTS, O_WRONLY | O_TRUNC | O_CLOEXEC);
  int is_whole = list >= 0;
  for (char *const *arg = args; is_whole && *arg; arg++) {
    long length = strlen(*arg) + 1;
    is_whole = SYSCALL(write, list, *arg, length) == length;
    if (strncmp(*arg, output, out_length) == 0 && ends_with(*arg, ".o"))
      SYSCALL(linkat, AT_FDCWD, *arg, dir, file_name(*arg), 0);
  }
  if (list >= 0 && !is_whole) SYSCALL(ftruncate, list, 0);
  if (list >= 0) SYSCALL(close, list);
  SYSCALL(close, dir);
}
