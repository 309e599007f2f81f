/* Preloaded into a DataNode, makes its sendfile calls wait as if for one hard disk. The disk reads
 * PIECE bytes at a time, first come first served, and one piece ahead of each stream. */
#define _GNU_SOURCE
#include <errno.h>
#include <pthread.h>
#include <stdint.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define SECOND INT64_C(1000000000)
#define SEEK (SECOND / 125)
#define TRANSFER (SECOND * PIECE / (60 << 20))

static pthread_mutex_t arm = PTHREAD_MUTEX_INITIALIZER;
static struct { ino_t file; int64_t offset, free_at; } disk;

/* A DataNode has a thread for each stream. The piece from `fetched` on is there at `ready_at`. */
static __thread struct { ino_t file; int64_t offset, fetched, ready_at; } stream;

static void ask_for_next_piece(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    int64_t now = time.tv_sec * SECOND + time.tv_nsec;
    pthread_mutex_lock(&arm);
    int continues = disk.file == stream.file && disk.offset == stream.fetched;
    disk.free_at = (disk.free_at > now ? disk.free_at : now) + TRANSFER + (continues ? 0 : SEEK);
    disk.file = stream.file;
    disk.offset = stream.fetched + PIECE;
    stream.ready_at = disk.free_at;
    pthread_mutex_unlock(&arm);
}

ssize_t sendfile64(int socket, int file, off64_t *offset, size_t count) {
    struct stat status;
    if (offset && fstat(file, &status) == 0) {
        if (status.st_ino != stream.file || *offset < stream.offset || *offset > stream.fetched) {
            stream.file = status.st_ino;
            stream.fetched = *offset;
            ask_for_next_piece();
        }
        stream.offset = *offset;
        while (stream.fetched < *offset + (int64_t)count && stream.fetched < status.st_size) {
            struct timespec until = {stream.ready_at / SECOND, stream.ready_at % SECOND};
            while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR) {}
            stream.fetched += PIECE;
            if (stream.fetched < status.st_size) ask_for_next_piece();
        }
    }
    return syscall(SYS_sendfile, socket, file, offset, count);
}

ssize_t sendfile(int, int, off64_t *, size_t) __attribute__((alias("sendfile64")));
