"""More formats, written from memory of such programs. The templates are as in `public_formats`."""

EACH_FRAME = {
    "YOLOX": (
        "2025-06-11 13:51:42.{i:03} | INFO     | __main__:inference:165 - Infer time: {s:.4f}s\n2025-06-11 "
        "13:51:42.{i:03} | INFO     | __main__:image_demo:202 - Saving detection result in ./out/{i}.jpg",
    ),
    "ByteTrack": (
        "frame {i}: det {m[0]:.1f}ms, reid {m[1]:.1f}ms, assoc {m[2]:.1f}ms, {count} tracks",
        *(0.55, 0.3, 0.15),
    ),
    "boxmot": ("0: 480x640 {seen}, Done. yolo:({t[0]:.3f}s), strongsort:({t[1]:.3f}s)", *(0.45, 0.55)),
    "Ultralytics": (
        "0: 384x640 {seen}, {m[1]:.1f}ms\nSpeed: {m[0]:.1f}ms preprocess, {m[1]:.1f}ms inference, {m[2]:.1f}ms "
        "postprocess per image at shape (1, 3, 384, 640)",
        *(0.15, 0.75, 0.1),
    ),
    "stages that are not run": (
        "Speed: 2.5ms preprocess, {ms:.1f}ms inference, 3.1ms postprocess per image at shape (1, 3, 384, 640)",
    ),
    "a coarse stage that is not run": ("preprocess 6 ms, inference time = {ms:.1f}ms",),
    "times that are not run": ("inference {ms:.1f} ms, render 8.0 ms, age 12 ms",),
    "darknet": ("Enter Image Path: data/dog.jpg: Predicted in {ms:f} milli-seconds.\nbicycle: 9{count}%",),
    "h2d": ("H2D {m[0]:.3f} ms, compute {m[1]:.3f} ms, D2H {m[2]:.3f} ms", *(0.15, 0.75, 0.1)),
    "enqueue": ("enqueue: {m[0]:.2f} ms, sync: {m[1]:.2f} ms", *(0.2, 0.8)),
    "wait result": ("submit {m[0]:.2f} ms, wait {m[1]:.2f} ms", *(0.15, 0.85)),
    "sleep shown": ("work {ms:.1f} ms, sleeping {wait:.1f} ms",),
    "spare": ("frame {i} busy {ms:.1f} ms spare {wait:.1f} ms",),
    "cam read": ("cam: {wait:.1f}ms  net: {m[0]:.1f}ms  osd: {m[1]:.1f}ms", *(0.8, 0.2)),
    "frame time": ("Frame time: {loop:.1f} ms | Model: {ms:.1f} ms | FPS: {fps:.1f}",),
    "detect wraps": ("inference: {m[0]:.2f} ms\ndetect() took {ms:.2f} ms", *(0.7, 0.3)),
    "three networks": (
        "face detector {m[0]:.1f} ms\nlandmarks {m[1]:.1f} ms\nage/gender {m[2]:.1f} ms",
        *(0.6, 0.25, 0.15),
    ),
    "layers": ("backbone {m[0]:.2f}ms neck {m[1]:.2f}ms head {m[2]:.2f}ms", *(0.6, 0.25, 0.15)),
    "model and layers": ("model {ms:.2f}ms (backbone {m[0]:.2f}ms, head {m[1]:.2f}ms)", *(0.6, 0.25, 0.15)),
    "cpu then gpu": ("CPU time: {m[0]:.2f} ms GPU time: {m[1]:.2f} ms", *(0.3, 0.7)),
    "wall and gpu": ("wall {ms:.2f} ms, gpu {m[0]:.2f} ms", *(0.7, 0.3)),
    "cuda vs host": ("cuda event: {m[0]:.2f} ms, chrono: {ms:.2f} ms", *(0.8, 0.2)),
    "uvicorn": ('INFO:     127.0.0.1:5{i:04} - "POST /v1/detect HTTP/1.1" 200 OK {ms:.2f}ms',),
    "gin": ('[GIN] 2025/06/11 - 13:51:42 | 200 | {ms:12.6f}ms |       127.0.0.1 | POST     "/api/embed"',),
    "rust": ("2025-06-11T13:51:42.{i:06}Z  INFO infer{{frame={i}}}: app: close time.busy={ms:.1f}ms time.idle=12.3µs",),
    "dmesg": ("[{up:12.6f}] det: {count} objs in {us:.0f}us",),
    "pandas": ("{i}\t{count}\t{ms:.3f} ms\t{score:.2f}",),
    "table": ("| {i:5} | {m[0]:7.2f} | {m[1]:7.2f} | {m[2]:7.2f} | {ms:7.2f} |", *(0.15, 0.75, 0.1)),
    "dict": ("{{'preprocess': {m[0]}, 'inference': {m[1]}, 'postprocess': {m[2]}}}", *(0.15, 0.75, 0.1)),
    "influx": ("inference,host=nano,model=yolov8n latency_ms={ms:.3f},objects={count}i {stamp:.0f}000000000",),
    "statsd": ("app.infer:{ms:.1f}|ms",),
    "prom": ("inference_latency_seconds {s:.6f}",),
    "mediapipe": ("[{i}] process: {ms:.1f}ms (avg: {mean:.1f}ms) hands={count}",),
    "ema fps": ("\rFPS: {fps:5.1f}  latency: {ms:5.1f} ms  ",),
    "pose": ("PoseNet: {ms:.1f}ms ({rate:.2f} fps) TrueFPS: {fps:.2f} Nposes {count}",),
    "coral": ("Inference: {ms:.2f} ms FPS: {fps:.0f} fps",),
    "frigate": ("detector.coral INFO : detect_objects took {s:.4f}, inference_speed={mean:.2f}",),
    "loading each": ("load image {m[0]:.1f} ms, inference {m[1]:.1f} ms", *(0.2, 0.8)),
    "target": ("Target acquired inference time: {ms:.1f} ms",),
    "running": ("Running inference... {ms:.1f} ms",),
    "start end": ("start={up:.3f}s end={stamp:.3f}s duration={ms:.1f}ms",),
    "depth": ("depth {score:.2f} m, v={score:.2f} m/s, t={ms:.1f} ms",),
    "tok": ("token {i}: {ms:.1f} ms ({rate:.1f} tok/s)",),
    "chunk": ("chunk 0.50s -> text in {s:.3f}s",),
    "video pos": ("pos {up:.2f}s/1200.00s infer {ms:.1f}ms",),
    "italian": ("Tempo di inferenza: {comma} millisecondi",),
    "german": ("Bild {i}: Dauer {s:.4f} Sekunden",),
}

AT_THE_END = {
    "trtexec 8": (
        "[I] Throughput: {rate:.3f} qps\n[I] Latency: min = {least:.4f} ms, max = {most:.4f} ms, mean = {ms:.4f} "
        "ms, median = {median:.4f} ms, percentile(99%) = {most:.4f} ms\n[I] Enqueue Time: min = 0.9 ms, max = 1.4 "
        "ms, mean = 1.1 ms, median = 1.1 ms\n[I] GPU Compute Time: min = {m[1]:.3f} ms, max = {most:.3f} ms, mean "
        "= {m[1]:.3f} ms\n[I] Total Host Walltime: {all:.2f} ms"
    ),
    "ort perf": (
        "Session creation time cost: 0.2141 s\nFirst inference time cost: {cold:.0f} ms\nTotal inference time "
        "cost: {all:.2f} ms\nTotal inference requests: {n}\nAverage inference time cost: {ms:.4f} ms\nNumber of "
        "inferences per second: {rate:.3f}\nMin Latency: {least:.3f} ms\nP50 Latency: {median:.3f} ms"
    ),
    "timeit": "{ms:.1f} ms ± 1.2 ms per loop (mean ± std. dev. of 7 runs, 10 loops each)",
    "timeit cli": "{n} loops, best of 5: {ms:.1f} msec per loop",
    "torch bench": (
        "Iteration 10/{n}, ave batch time {ms:.2f} ms\nInput shape: torch.Size([1, 3, 224, 224])\nAverage batch "
        "time: {ms:.2f} ms"
    ),
    "frames in a time": "Processed {n} frames in {all:.0f} ms ({rate:.1f} FPS)",
    "a total for images": "Total inference time: {all:.1f} ms for {n} images",
    "an inference time for frames": "Inference took {all:.1f} ms for {n} frames",
    "mnn": "[ - ] mobilenet.mnn    max = {most:8.3f} ms  min = {least:8.3f} ms  avg = {ms:8.3f} ms",
    "tvm": (
        "Execution time summary:\n mean (ms)   median (ms)    max (ms)     min (ms)     std (ms)\n  {ms:.4f}      "
        "{median:.4f}      {most:.4f}      {least:.4f}       0.1161"
    ),
}

ONE_SHOT = {
    "cv sample": ("Read model took 300.0 ms\nInference time: {ms:.2f} ms",),
    "deserialising": ("Engine deserialized in 300 ms\nDone in {ms:.1f} ms",),
    "darknet, once": (
        "Loading weights from yolov4.weights...Done!\n Total BFLOPS 60.137\ndog.jpg: Predicted in {ms:f} "
        "milli-seconds.",
    ),
    "YOLOv5, once": (
        "image 1/1 bus.jpg: 640x480 4 persons, 1 bus, {m[1]:.1f}ms\nSpeed: {m[0]:.1f}ms pre-process, {m[1]:.1f}ms "
        "inference, {m[2]:.1f}ms NMS per image at shape (1, 3, 640, 640)",
        *(0.15, 0.75, 0.1),
    ),
    "elapsed": ("inference: {ms:.1f} ms\nelapsed {loaded:.0f} ms",),
}
