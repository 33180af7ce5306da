/* An ALSA sound card for tests, as an I/O plug-in. It runs at 48 kHz by the system clock, with 32-bit samples.
 *
 * What leaves its outputs is written to a file, the tape, at the place of its true time. Input 1 hears output 1 from
 * that tape, late and weakened. Input 2 is a clock: each sample rises from 0 to a half in every ten seconds of UTC.
 * The other inputs are silent. The settings are in `struct settings`.
 */

#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/timerfd.h>
#include <time.h>

enum { RATE = 48000, CLOCK_FRAMES = 10 * RATE };
static const int64_t NS_PER_S = 1000000000;

struct settings {
    long inputs, outputs;
    long period, periods; /* in frames, and how many fill the buffer; 0 leaves the choice to the program */
    long mapped;          /* whether the buffer can be mapped, as that of real cards can */
    long converter;       /* frames between the buffer and the socket, which the card reports as delay */
    long false_delay;     /* frames that it reports on top of the truth */
    long air, divisor;    /* input 1 hears output 1 so many frames later, divided by this */
    long tape_from_s;     /* UTC of the tape's first frame */
};

#define SETTING(name) {#name, offsetof(struct settings, name)}
static const struct { const char *name; size_t offset; } SETTINGS[] = {
    SETTING(inputs), SETTING(outputs), SETTING(period), SETTING(periods), SETTING(mapped), SETTING(converter),
    SETTING(false_delay), SETTING(air), SETTING(divisor), SETTING(tape_from_s),
};

struct card {
    snd_pcm_ioplug_t plug;
    struct settings is;
    int tape;
    int64_t started; /* the UTC frame at which it was started, or 0 */
};

static int64_t utc_frame(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * (int64_t)RATE + now.tv_nsec * (int64_t)RATE / NS_PER_S;
}

static int plays(const struct card *card) { return card->plug.stream == SND_PCM_STREAM_PLAYBACK; }

static int64_t position(const struct card *card) { return card->started ? utc_frame() - card->started : 0; }

/* The frames that the program could write or read now. More than the buffer holds is an underrun or overrun. */
static int64_t available(const struct card *card) {
    return position(card) - (int64_t)card->plug.appl_ptr + (plays(card) ? (int64_t)card->plug.buffer_size : 0);
}

static off_t tape_place(const struct card *card, int64_t frame) {
    return (frame - card->is.tape_from_s * RATE) * card->is.outputs * (off_t)sizeof(int32_t);
}

static int start(snd_pcm_ioplug_t *plug) {
    ((struct card *)plug->private_data)->started = utc_frame();
    return 0;
}

static int stop(snd_pcm_ioplug_t *plug) {
    ((struct card *)plug->private_data)->started = 0;
    return 0;
}

static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *plug) {
    struct card *card = plug->private_data;
    return available(card) > (int64_t)plug->buffer_size ? -EPIPE : position(card);
}

static int delay(snd_pcm_ioplug_t *plug, snd_pcm_sframes_t *frames) {
    struct card *card = plug->private_data;
    int64_t waiting = plays(card) ? (int64_t)plug->buffer_size - available(card) : available(card);
    *frames = waiting + card->is.converter + card->is.false_delay;
    return 0;
}

static int record(struct card *card, int64_t frame, const int32_t *samples, size_t frames) {
    size_t count = frames * card->is.outputs, first = 0;
    while (first < count && !samples[first]) first++;
    if (first == count) return 0; /* Silence takes no room on the disk. */
    return pwrite(card->tape, samples, count * sizeof *samples, tape_place(card, frame)) < 0 ? -errno : 0;
}

static int hear(struct card *card, int64_t frame, int32_t *samples, size_t frames) {
    int32_t *played = calloc(frames * card->is.outputs, sizeof *played);
    if (!played) return -ENOMEM;
    ssize_t got = pread(card->tape, played, frames * card->is.outputs * sizeof *played,
                        tape_place(card, frame - card->is.air));
    memset(samples, 0, frames * card->is.inputs * sizeof *samples);
    for (size_t index = 0; index < frames; index++, samples += card->is.inputs) {
        samples[0] = played[index * card->is.outputs] / card->is.divisor;
        samples[1] = (frame + index) % CLOCK_FRAMES * (INT64_C(1) << 30) / CLOCK_FRAMES;
    }
    free(played);
    return got < 0 ? -EIO : 0;
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *plug, const snd_pcm_channel_area_t *areas,
                                  snd_pcm_uframes_t offset, snd_pcm_uframes_t frames) {
    struct card *card = plug->private_data;
    if (!card->started) return frames;
    int32_t *samples = (int32_t *)((char *)areas->addr + (areas->first + offset * areas->step) / 8);
    int64_t frame = card->started + plug->appl_ptr;
    if (plug->access == SND_PCM_ACCESS_MMAP_INTERLEAVED) /* The part after the ring's end comes in a call of its own. */
        frame += (offset + plug->buffer_size - plug->appl_ptr % plug->buffer_size) % plug->buffer_size;
    int error = plays(card) ? record(card, frame + card->is.converter, samples, frames)
                            : hear(card, frame - card->is.converter, samples, frames);
    return error ? error : (snd_pcm_sframes_t)frames;
}

/* The timer stands for the card's interrupt: it fires when a whole period is available. */
static void set_timer(struct card *card) {
    int64_t missing = (int64_t)card->plug.period_size - available(card);
    int64_t wait_ns = missing > 0 ? (missing + 1) * NS_PER_S / RATE : 1;
    struct itimerspec timer = {.it_value = {wait_ns / NS_PER_S, wait_ns % NS_PER_S}};
    timerfd_settime(card->plug.poll_fd, 0, &timer, NULL);
}

static int poll_descriptors(snd_pcm_ioplug_t *plug, struct pollfd *descriptors, unsigned int space) {
    (void)space;
    set_timer(plug->private_data);
    descriptors[0] = (struct pollfd){.fd = plug->poll_fd, .events = POLLIN};
    return 1;
}

static int poll_revents(snd_pcm_ioplug_t *plug, struct pollfd *descriptors, unsigned int count, unsigned short *events) {
    (void)descriptors, (void)count;
    struct card *card = plug->private_data;
    snd_pcm_sframes_t ready = snd_pcm_avail_update(plug->pcm);
    *events = ready < 0 ? POLLERR : ready < (snd_pcm_sframes_t)plug->period_size ? 0 : plays(card) ? POLLOUT : POLLIN;
    set_timer(card);
    return 0;
}

static int close_card(snd_pcm_ioplug_t *plug) {
    struct card *card = plug->private_data;
    close(card->tape);
    close(plug->poll_fd);
    free(card);
    return 0;
}

static const snd_pcm_ioplug_callback_t CALLBACKS = {
    .start = start, .stop = stop, .prepare = stop, .pointer = pointer, .delay = delay, .transfer = transfer,
    .poll_descriptors = poll_descriptors, .poll_revents = poll_revents, .close = close_card,
};

static void limit_hardware(struct card *card) {
    snd_pcm_ioplug_t *plug = &card->plug;
    const struct settings *is = &card->is;
    unsigned int access[] = {SND_PCM_ACCESS_RW_INTERLEAVED, SND_PCM_ACCESS_MMAP_INTERLEAVED};
    unsigned int format = SND_PCM_FORMAT_S32_LE, channels = plays(card) ? is->outputs : is->inputs;
    unsigned int frame_bytes = channels * sizeof(int32_t);
    snd_pcm_ioplug_set_param_list(plug, SND_PCM_IOPLUG_HW_ACCESS, is->mapped ? 2 : 1, access);
    snd_pcm_ioplug_set_param_list(plug, SND_PCM_IOPLUG_HW_FORMAT, 1, &format);
    snd_pcm_ioplug_set_param_list(plug, SND_PCM_IOPLUG_HW_CHANNELS, 1, &channels);
    snd_pcm_ioplug_set_param_minmax(plug, SND_PCM_IOPLUG_HW_RATE, RATE, RATE);
    snd_pcm_ioplug_set_param_minmax(plug, SND_PCM_IOPLUG_HW_PERIOD_BYTES, frame_bytes * (is->period ? is->period : 32),
                                    frame_bytes * (is->period ? is->period : RATE));
    snd_pcm_ioplug_set_param_minmax(plug, SND_PCM_IOPLUG_HW_PERIODS, is->periods ? is->periods : 2,
                                    is->periods ? is->periods : 256);
}

SND_PCM_PLUGIN_DEFINE_FUNC(tape) {
    (void)root;
    snd_config_t *node;
    const char *path;
    if (snd_config_search(conf, "tape", &node) < 0 || snd_config_get_string(node, &path) < 0) return -EINVAL;
    struct card *card = calloc(1, sizeof *card);
    if (!card) return -ENOMEM;
    for (size_t index = 0; index < sizeof SETTINGS / sizeof *SETTINGS; index++)
        if (snd_config_search(conf, SETTINGS[index].name, &node) == 0)
            snd_config_get_integer(node, (long *)((char *)&card->is + SETTINGS[index].offset));
    card->tape = open(path, O_RDWR | O_CLOEXEC);
    card->plug = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION, .name = "tape card", .flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA,
        .poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), .poll_events = POLLIN,
        .callback = &CALLBACKS, .private_data = card,
    };
    int error = card->tape < 0 ? -ENOENT : snd_pcm_ioplug_create(&card->plug, name, stream, mode);
    if (error < 0) {
        close_card(&card->plug);
        return error;
    }
    limit_hardware(card);
    *pcmp = card->plug.pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(tape)
