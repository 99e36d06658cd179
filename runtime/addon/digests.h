/* SHA-256, by the OpenSSL that Node has. Its `crypto` module takes long to load, and cannot read a file on another thread. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#define DIGEST_BYTES 32
#define PIECE (1 << 18)

/* OpenSSL's own is 112 bytes. */
typedef struct {
  uint64_t room[32];
} SHA256_CTX;
int SHA256_Init(SHA256_CTX *);
int SHA256_Update(SHA256_CTX *, const void *, size_t);
int SHA256_Final(unsigned char *, SHA256_CTX *);

/* It takes up to `DIGEST_BYTES`. */
static napi_value hex(napi_env env, const unsigned char *bytes, size_t count) {
  char digits[2 * DIGEST_BYTES + 1] = {0};
  for (size_t i = 0; i < 2 * count; i++) digits[i] = "0123456789abcdef"[i % 2 ? bytes[i / 2] % 16 : bytes[i / 2] / 16];
  return text(env, digits);
}

static napi_value sha256(napi_env env, napi_callback_info call) {
  void *bytes;
  size_t length;
  SHA256_CTX state;
  unsigned char digest[DIGEST_BYTES];
  bool done = !napi_get_buffer_info(env, argument(env, call, 0), &bytes, &length) && SHA256_Init(&state) &&
              SHA256_Update(&state, bytes, length) && SHA256_Final(digest, &state);
  return done ? hex(env, digest, DIGEST_BYTES) : NULL;
}

static bool hash_file(const char *path, unsigned char *digest) {
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  char *piece = malloc(PIECE);
  SHA256_CTX state;
  bool good = fd >= 0 && piece && SHA256_Init(&state);
  for (ssize_t count; good && (count = TEMP_FAILURE_RETRY(read(fd, piece, PIECE))) != 0;)
    good = count > 0 && SHA256_Update(&state, piece, count);
  free(piece);
  if (fd >= 0) close(fd);
  return good && SHA256_Final(digest, &state);
}

static napi_value digest_file(napi_env env, napi_callback_info call) {
  char path[PATH_ROOM];
  unsigned char digest[DIGEST_BYTES];
  return take_path(env, argument(env, call, 0), path) && hash_file(path, digest) ? hex(env, digest, DIGEST_BYTES) : NULL;
}

struct hashing {
  napi_async_work work;
  napi_deferred promise;
  bool done;
  unsigned char digest[DIGEST_BYTES];
  char path[PATH_ROOM];
};

static void hash_in_pool(napi_env env, void *data) {
  struct hashing *hashing = data;
  hashing->done = hash_file(hashing->path, hashing->digest);
}

static void end_hashing(napi_env env, int status, void *data) {
  struct hashing *hashing = data;
  napi_value value = hashing->done ? hex(env, hashing->digest, DIGEST_BYTES) : NULL;
  if (!value) napi_get_undefined(env, &value);
  if (hashing->promise) napi_resolve_deferred(env, hashing->promise, value);
  if (hashing->work) napi_delete_async_work(env, hashing->work);
  free(hashing);
}

static napi_value digest_file_in_pool(napi_env env, napi_callback_info call) {
  struct hashing *hashing = calloc(1, sizeof *hashing);
  if (!hashing) return NULL;
  napi_value promise = NULL;
  if (!take_path(env, argument(env, call, 0), hashing->path) || napi_create_promise(env, &hashing->promise, &promise) ||
      napi_create_async_work(env, NULL, text(env, "tpkg:digest"), hash_in_pool, end_hashing, hashing, &hashing->work) ||
      napi_queue_async_work(env, hashing->work))
    end_hashing(env, 0, hashing);
  return promise;
}
