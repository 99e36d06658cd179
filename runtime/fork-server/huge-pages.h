/*
 * Releases of rustc and LLVM have their hot code in a section that is aligned for huge pages. A copy of it in such pages
 * is inherited whole by a forked child, which would otherwise fault it in from the file piece by piece.
 */
#include <fcntl.h>
#include <link.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define HUGE_PAGE ((uintptr_t)2 << 20)

static uintptr_t huge_page_above(uintptr_t address) { return (address + HUGE_PAGE - 1) & -HUGE_PAGE; }

/* The code stays as it is if any step fails. The last step replaces it at once. */
static void move_code(uintptr_t from, uintptr_t to) {
  uintptr_t start = huge_page_above(from), end = to & -HUGE_PAGE;
  if (start >= end) return;
  size_t length = end - start;
  char *room = mmap(NULL, length + HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (room == MAP_FAILED) return;
  void *copy = (void *)huge_page_above((uintptr_t)room);
  if (!madvise(copy, length, MADV_HUGEPAGE) && !mprotect(memcpy(copy, (void *)start, length), length, PROT_READ | PROT_EXEC))
    mremap(copy, length, length, MREMAP_MAYMOVE | MREMAP_FIXED, start);
  munmap(room, length + HUGE_PAGE);
}

/* The file may have been replaced since it was loaded, so its word is taken only for what is loaded as code. */
static int is_loaded_code(const struct dl_phdr_info *object, const ElfW(Shdr) *section) {
  for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; part++) {
    int holds = section->sh_addr >= part->p_vaddr && section->sh_addr + section->sh_size <= part->p_vaddr + part->p_filesz;
    if (holds && part->p_type == PT_LOAD && part->p_flags == (PF_R | PF_X)) return 1;
  }
  return 0;
}

static int move_hot_sections(struct dl_phdr_info *object, size_t size, void *unused) {
  ElfW(Ehdr) file;
  ElfW(Shdr) section;
  int fd = open(object->dlpi_name, O_RDONLY);
  if (fd < 0) return 0;
  int sections = pread(fd, &file, sizeof file, 0) == sizeof file ? file.e_shnum : 0;
  for (int i = 0; i < sections && pread(fd, &section, sizeof section, file.e_shoff + i * sizeof section) == sizeof section; i++) {
    uintptr_t start = object->dlpi_addr + section.sh_addr;
    if (section.sh_addralign == HUGE_PAGE && is_loaded_code(object, &section)) move_code(start, start + section.sh_size);
  }
  close(fd);
  return 0;
}

static void move_hot_code_to_huge_pages(void) {
  /* Elsewhere a huge page may have another size, and the processor may have to be told of new code. */
#if defined(__x86_64__)
  dl_iterate_phdr(move_hot_sections, NULL);
#endif
}
