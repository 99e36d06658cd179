/*
 * Answers the calls for sockets. A program that asks for one which it may not have gets a dead end: a socket whose peer has
 * closed, and which the kernel will never connect again. Nothing else is needed to enforce, and the program goes on to name
 * the address for the report.
 */

static int is_socket_call(int number) {
  return number == SYS_socket || number == SYS_connect || number == SYS_bind || number == SYS_sendto ||
         number == SYS_sendmsg || number == SYS_sendmmsg;
}

/* Gives the caller one of this process's descriptors, as `number` unless that is negative, and closes it here. */
static long hand_to_caller(int fd, int number, int flags) {
  fcntl(fd, F_SETFL, flags & O_NONBLOCK);
  struct seccomp_notif_addfd gift = {.id = call.id, .srcfd = fd, .newfd_flags = flags & O_CLOEXEC};
  if (number >= 0) gift.flags = SECCOMP_ADDFD_FLAG_SETFD, gift.newfd = number;
  long given = ioctl(listener, SECCOMP_IOCTL_NOTIF_ADDFD, &gift);
  if (given < 0) given = -errno;
  close(fd);
  return given;
}

static long make_socket(int family, int type) {
  int ends[2];
  if (family != AF_INET && family != AF_INET6 && family != AF_UNIX) return -EAFNOSUPPORT;
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0) return -errno;
  close(ends[1]);
  return hand_to_caller(ends[0], -1, type);
}

/* The right to write to a socket's path is the right to connect. The connection takes the place of the dead end. */
static long connect_for_caller(int number, const char *name) {
  char real[PATH_MAX], path[64], text[128];
  int place = resolve(AT_FDCWD, name, 0);
  if (place < 0) return -errno;
  if (!real_path_of(place, real) || !allows(WRITE, real)) return close(place), report(WRITE_DENIED, real), -EACCES;
  struct sockaddr_un address = {.sun_family = AF_UNIX};
  snprintf(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d", place);
  int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  long result = connect(fd, (struct sockaddr *)&address, sizeof address) == 0 ? 0 : -errno;
  close(place);
  if (result < 0) return close(fd), result;
  snprintf(path, sizeof path, "/proc/%d/fdinfo/%d", call.pid, number);
  const char *flags = strstr(text_of(path, text, sizeof text), "flags:");
  result = hand_to_caller(fd, number, flags ? strtol(flags + strlen("flags:"), NULL, 8) : 0);
  return result < 0 ? result : 0;
}

static long use_address(uint64_t given, size_t length) {
  union {
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
    struct sockaddr_un local;
    char bytes[sizeof(struct sockaddr_un) + 1];
  } address = {0};
  char host[INET6_ADDRSTRLEN], text[PATH_MAX], *name = address.local.sun_path;
  if (!given || fetch(&address, given, length < sizeof address.local ? length : sizeof address.local) < 2) return GO_ON;
  int family = address.v4.sin_family, port = ntohs(address.v4.sin_port);
  if (family == AF_UNIX && *name && call.data.nr == SYS_connect) return connect_for_caller(ARGUMENT(0), name);
  if (family == AF_UNIX) {
    snprintf(text, sizeof text, "the socket %s%s", *name ? "" : "@", name + !*name);
    report(PROCESS_DENIED, text);
    return -EACCES;
  }
  if (family != AF_INET && family != AF_INET6) return GO_ON;
  inet_ntop(family, family == AF_INET ? (void *)&address.v4.sin_addr : &address.v6.sin6_addr, host, sizeof host);
  snprintf(text, sizeof text, family == AF_INET ? "%s:%d" : "[%s]:%d", host, port);
  report(policy.has_network ? NETWORK_USED : NETWORK_DENIED, text);
  return policy.has_network ? GO_ON : -EACCES;
}

static long answer_socket_call(void) {
  struct msghdr message;
  switch (call.data.nr) {
    case SYS_socket: return make_socket(ARGUMENT(0), ARGUMENT(1));
    case SYS_connect: case SYS_bind: return use_address(ARGUMENT(1), (socklen_t)ARGUMENT(2));
    case SYS_sendto: return use_address(ARGUMENT(4), (socklen_t)ARGUMENT(5));
  }
  if (fetch(&message, ARGUMENT(1), sizeof message) != sizeof message) return GO_ON;
  return use_address((uint64_t)message.msg_name, message.msg_namelen);
}
