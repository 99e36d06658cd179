/* Looks into a program's file before it is started. */

struct file {
  const char *bytes;
  size_t size;
};

/* The bytes at an offset, or NULL if the file is too short for them. */
static const void *part_of(struct file file, size_t at, size_t length) {
  return at <= file.size && length <= file.size - at ? file.bytes + at : NULL;
}

static int has_our_loader(struct file file, const ElfW(Ehdr) *header) {
  for (int i = 0; header->e_ident[EI_CLASS] == ELFCLASS64 && self.loader && i < header->e_phnum; i++) {
    const ElfW(Phdr) *part = header->e_phoff % 8 ? NULL : part_of(file, header->e_phoff + i * sizeof *part, sizeof *part);
    if (!part || part->p_type != PT_INTERP) continue;
    const char *loader = part_of(file, part->p_offset, strlen(self.loader) + 1);
    return loader && memcmp(loader, self.loader, strlen(self.loader) + 1) == 0;
  }
  return 0;
}

/* A sanitizer's runtime must come before all other libraries. src/execute/inputs/unobserved.ts looks for the same names. */
static int has_sanitizer(struct file file, const ElfW(Ehdr) *header) {
  static const char *const names[] = {"san_init", "libasan.so", "libtsan.so", "liblsan.so"};
  const ElfW(Shdr) *sections = header->e_shoff % 8 ? NULL : part_of(file, header->e_shoff, header->e_shnum * sizeof *sections);
  for (int i = 0; sections && i < header->e_shnum; i++) {
    if (sections[i].sh_type != SHT_DYNSYM || sections[i].sh_link >= header->e_shnum) continue;
    const ElfW(Shdr) *table = &sections[sections[i].sh_link];
    const char *strings = part_of(file, table->sh_offset, table->sh_size);
    /* The first name ends a symbol, so its NUL is part of it. */
    for (size_t n = 0; strings && n < sizeof names / sizeof *names; n++)
      if (memmem(strings, table->sh_size, names[n], strlen(names[n]) + (n == 0))) return 1;
  }
  return 0;
}

/* Copies the program that a file's `#!` line names, and returns whether it has one. The kernel reads 256 bytes of that line. */
static int interpreter_of(struct file file, char name[256]) {
  size_t at = 2, length = 0;
  if (!part_of(file, 0, 2) || memcmp(file.bytes, "#!", 2) != 0) return 0;
  while (at < file.size && (file.bytes[at] == ' ' || file.bytes[at] == '\t')) at++;
  while (at < file.size && length < 255 && !strchr(" \t\n", file.bytes[at])) name[length++] = file.bytes[at++];
  name[length] = 0;
  return length > 0;
}

/*
 * Why a program that starts in `dir` would fail or complain behind this library, as the start of a record; else NULL. It records
 * the interpreters on the way, since the start fails without them.
 */
static const char *why_not_preloaded(char actor, int dir, const char *path, int depth) {
  enum { MOST_INTERPRETERS = 4 };
  const char *why = NULL;
  char interpreter[256];
  long fd = SYSCALL(openat, dir, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (fd < 0) return NULL;
  long size = SYSCALL(lseek, fd, 0, SEEK_END), at = size > 0 ? kernel(SYS_mmap, 0, size, PROT_READ, MAP_PRIVATE, fd, 0) : -1;
  SYSCALL(close, fd);
  if (at < 0) return NULL;
  struct file file = {(const char *)at, size};
  const ElfW(Ehdr) *header = part_of(file, 0, sizeof *header);
  if (header && memcmp(header->e_ident, ELFMAG, SELFMAG) == 0) {
    if (!has_our_loader(file, header)) why = "started a static or foreign program: ";
    else if (has_sanitizer(file, header)) why = "started a program that has a sanitizer: ";
  } else if (depth < MOST_INTERPRETERS && interpreter_of(file, interpreter)) {
    looked(FILE_TYPE, actor, dir, interpreter, SYSCALL(faccessat, dir, interpreter, F_OK));
    why = why_not_preloaded(actor, dir, interpreter, depth + 1);
  }
  SYSCALL(munmap, at, size);
  return why;
}
