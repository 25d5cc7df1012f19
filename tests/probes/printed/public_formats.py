"""Lines in the formats of public programs, and of the logging libraries that they use.

In a template `ms`, `s`, `us` and `ns` are the frame's work, `m[0]` and `t[0]` its first stage in ms and in s, `wait`
the time spent waiting for the camera, and `loop` the two together. After a template come the stages' shares.
"""

import statistics

from tests.probes.printed.programs import Program, seen

_THREE = (0.15, 0.75, 0.1)
_ROS = "[INFO] [{stamp:.9f}] [yolo_node]: "
_GLOG = "I0611 13:51:42.{i:06} 20417 main.cpp:131] "
_SPDLOG = "[2025-06-11 13:51:42.{i:03}] [info] "

EACH_FRAME = {
    "YOLOv7": ("{seen}, Done. ({m[0]:.1f}ms) Inference, ({m[1]:.1f}ms) NMS", 0.85, 0.15),
    "YOLOv7 with means": (
        "{seen}, Done. ({m[0]:.1f}ms) Inference, ({m[1]:.1f}ms) NMS "
        "average inference : {mean:f}ms,  average NMX : 7.1ms",
        *(0.85, 0.15),
    ),
    "YOLOv8-TensorRT": ("cost {ms:2.4f} ms",),
    "tensorrtx in Python": ("input->['images/{i}.jpg'], time->{ms:.2f}ms, saving into output/",),
    "RKNN": ("once run use {ms:f} ms\nperson @ (209 244 286 506) {score:f}",),
    "Paddle Lite": (
        "Top1 tabby - score {score:f}\nPreprocess time: {m[0]:f} ms\nPrediction time: {m[1]:f} ms\n"
        "Postprocess time: {m[2]:f} ms\n",
        *_THREE,
    ),
    "PaddleOCR": (
        "[2025/06/11 13:51:42] ppocr DEBUG: dt_boxes num : {count}, elapsed : {t[0]}\n"
        "[2025/06/11 13:51:42] ppocr DEBUG: rec_res num  : {count}, elapsed : {t[1]}\n"
        "[2025/06/11 13:51:42] ppocr DEBUG: {i}  Predict time of ./imgs/{i}.jpg: {s:.3f}s",
        *(0.4, 0.5, 0.1),
    ),
    "PaddleOCR tables": ("[2025/06/11 13:51:42] ppocr INFO: Predict time of ./imgs/{i}.jpg: {s}",),
    "play_with_tensorrt": (
        "Total:               {loop:9.3f} [msec]\n  Capture:           {wait:9.3f} [msec]\n"
        "  Image processing:  {ms:9.3f} [msec]\n    Pre processing:  {m[0]:9.3f} [msec]\n"
        "    Inference:       {m[1]:9.3f} [msec]\n    Post processing: {m[2]:9.3f} [msec]\n"
        "=== Finished {i} frame ===\n",
        *(0.15, 0.65, 0.1, 0.1),
    ),
    "play_with_tensorrt, short": (
        "Total:               {loop:9.3f} [msec]\n  Capture:           {wait:9.3f} [msec]\n"
        "  Image processing:  {ms:9.3f} [msec]\n=== Finished {i} frame ===\n",
    ),
    "Faster R-CNN": ("im_detect: {i}/4952 {t[0]:.3f}s {t[1]:.3f}s   \r", 0.8, 0.2),
    "SSD": ("im_detect: {i}/4952 {s:.3f}s",),
    "NanoDet": ("forward time: {t[0]:.3f}s | decode time: {t[1]:.3f}s | viz time: {t[2]:.3f}s", 0.6, 0.25, 0.15),
    "torchvision": (
        "Test:  [{i:3}/836]  eta: 0:03:11  model_time: {t[0]:.4f} ({mean_s:.4f})  evaluator_time: {t[1]:.4f} (0.0052)  "
        "time: {s:.4f}  data: {t[2]:.4f}  max mem: 710",
        *(0.7, 0.1, 0.2),
    ),
    "Edge Impulse": (
        "Predictions (DSP: {m[0]:.0f} ms., Classification: {m[1]:.0f} ms., Anomaly: 0 ms.): \n    wet: {score:.5f}",
        *(0.3, 0.7),
    ),
    "Piper": (_SPDLOG + "Real-time factor: {score} (infer={s} sec, audio={audio} sec)",),
    "Arm NN": ("Info: Inference time: {ms:.2f} ms\n",),
    "glog": (_GLOG + "Inference time: {ms:.0f} ms",),
    "glog with a size": (_GLOG + "Inference time: {ms:.2f} ms, WAV size (without header): {bytes}",),
    "spdlog": (_SPDLOG + "Inference time: {ms} ms\n" + _SPDLOG + "Num detections: {count}",),
    "ROS 2": (_ROS + "Inference took {ms:.0f} ms",),
    "ROS 2, done": (_ROS + "inference done! {ms:2.4f} ms",),
    "ROS 2, on the GPU": (_ROS + "Inference in GPU duration: {ms:.3f} ms",),
    "rospy, capitals": ("[INFO] [{stamp:.6f}]: DETECTION TIME: {s} SECONDS.",),
    "rospy, no unit": ("[INFO] [{stamp:.6f}, {up:.6f}]: Detection time: {s}",),
    "three lines, no unit": ("Inference time: {m[0]} \nViz time: {m[1]} \nTotal time: {ms}", 0.8, 0.2),
    "bars and a total": ("[timing] feature: {m[0]:.1f} ms | inference: {m[1]:.1f} ms | total: {ms:.1f} ms", 0.3, 0.7),
    "a total first": ("breakdown - Total: {ms:.0f}ms | Intent: {m[0]:.0f}ms | Inference: {m[1]:.0f}ms", 0.2, 0.7, 0.1),
    "bars, no total": ("Parsing: {m[0]:.1f}ms | Inference: {m[1]:.1f}ms", 0.25, 0.75),
    "parts in brackets": ("Core: {ms:.3f} ms (Feature Ext: {m[0]:.3f} ms | Inference: {m[1]:.3f} ms)", 0.3, 0.7),
    "units in names": (
        "live prep_ms={m[0]:.2f} flush_ms={m[1]:.2f} npu_ms={m[2]:.2f} post_ms={m[3]:.2f}",
        *(0.2, 0.1, 0.6, 0.1),
    ),
    "Chinese stages": (
        "预处理耗时: {t[0]:.3f}s\n推理耗时: {t[1]:.3f}s\n后处理耗时: {t[2]:.3f}s\n总耗时: {s:.3f}s",
        *_THREE,
    ),
    "Chinese, no total": ("推理耗时:{m[0]:.0f}毫秒\n后处理耗时:{m[1]:.0f}毫秒", 0.75, 0.25),
    "Chinese CSV": ("13:51:42.{i:03},A1,P{i},{m[0]:.1f},{m[1]:.1f},{m[2]:.1f},{ms:.1f},OK", *_THREE),
    "Japanese": ("推論時間: {s:.4f}秒",),
    "Japanese with a rate": ("推論時間: {ms:.1f} ms ({rate:.0f} FPS)",),
    "Korean": ("추론 시간: {s:.4f}초",),
    "Russian": ("Время обработки кадра: {s:.4f} сек (Детекция: включена)",),
    "Spanish": ("Predicción para {i}.jpg: {count}\nTiempo de inferencia: {s:.4f} segundos",),
    "Spanish stages": ("Tiempo de preprocesamiento: {t[0]:.3f}s\nTiempo de inferencia: {t[1]:.3f}s", 0.2, 0.8),
    # These follow the libraries' usual output, and no one program.
    "French, decimal commas": ("Temps d'inférence : {comma} ms",),
    "German CSV": ("{i};{count};{comma}",),
    "JSON with a wait": (
        '{{"seq": {i}, "capture_ms": {wait:.2f}, "infer_ms": {m[0]:.2f}, "nms_ms": {m[1]:.2f}}}',
        0.9,
        0.1,
    ),
    "JSON with a loop": ('{{"level":"info","inferenceMs":{ms:.2f},"loopMs":{loop:.2f},"time":{stamp:.3f}}}',),
    "tqdm with a postfix": ("\r {i}%|##   | {i}/900 [00:07<01:03, {fps:5.2f}it/s, infer={s:.4f}s, n={count}]",),
    "Keras": ("\r1/1 [======] - ETA: 0s\b\b\b\r1/1 [======] - 0s {ms:.0f}ms/step",),
    "Go's log": ("2025/06/11 13:51:42 main.go:125: Processing returned: 0. Time Taken {ms:.6f}ms",),
}

# Printed once, at the end. `ms` and the like are the mean of the warm frames, and `all` is their sum in ms.
AT_THE_END = {
    "ncnn": "loop_count = {n}\nnum_threads = 4\n squeezenet  min = {least:7.2f}  max = {most:7.2f}  avg = {ms:7.2f}",
    "TFLite label_image": "INFO: invoked\nINFO: average time: {ms:.3f} ms\nINFO: 0.780392: 653 military uniform",
    "TFLite benchmark_model": (
        "INFO: Initialized session in 7.003ms.\nINFO: count={n} first={us:.0f} curr={us:.0f} avg={us:.1f} std=79\n"
        "INFO: Inference timings in us: Init: 7003, First inference: {cold_us:.0f}, Warmup (avg): {cold_us:.0f}, "
        "Inference (avg): {us:.1f}\n"
        "INFO: Memory footprint delta from the start of the tool (MB): init=6.36 overall=109.8"
    ),
    "OpenVINO benchmark_app": (
        "[ INFO ] Compile model took 214.27 ms\n[ INFO ] First inference took {cold:.2f} ms\n"
        "[ INFO ] Count:            {n} iterations\n[ INFO ] Duration:         {all:.2f} ms\n[ INFO ] Latency:\n"
        "[ INFO ]    Median:        {median:.2f} ms\n[ INFO ]    Average:       {ms:.2f} ms\n"
        "[ INFO ]    Min:           {least:.2f} ms\n[ INFO ]    Max:           {most:.2f} ms\n"
        "[ INFO ] Throughput:   {rate:.2f} FPS"
    ),
    "PaddleDetection": (
        "total_time(ms): {all:.1f}, img_num: {n}\naverage latency time(ms): {ms:.2f}, QPS: {rate:f}\n"
        "preprocess_time(ms): {m[0]:.2f}, inference_time(ms): {m[1]:.2f}, postprocess_time(ms): {m[2]:.2f}"
    ),
    "Detectron2": (
        "[06/11 13:51:42 d2.evaluation.evaluator]: Inference done {n}/{n}. Dataloading: {t[0]:.4f} s/iter. "
        "Inference: {t[1]:.4f} s/iter. Eval: {t[2]:.4f} s/iter. Total: {s:.4f} s/iter. ETA=0:00:00"
    ),
    "MMDeploy": "01/30 15:06:35 - mmengine - INFO - [tensorrt]-{n} times per count: {ms:.2f} ms, {rate:.2f} FPS",
    "YOLOv5 val": (
        "Speed: {m[0]:.1f}ms pre-process, {m[1]:.1f}ms inference, {m[2]:.1f}ms NMS per image at shape (1, 3, 640, 640)"
    ),
}

# One piece of work for each start of the program, after 300 ms of loading.
ONE_SHOT = {
    "whisper.cpp": (
        "whisper_print_timings:     load time =   300.00 ms\nwhisper_print_timings:     fallbacks =   0 p /   0 h\n"
        "whisper_print_timings:      mel time = {m[0]:8.2f} ms\n"
        "whisper_print_timings:   encode time = {m[1]:8.2f} ms /     1 runs ({m[1]:8.2f} ms per run)\n"
        "whisper_print_timings:   decode time = {m[2]:8.2f} ms /    10 runs ({tenth[2]:8.2f} ms per run)\n"
        "whisper_print_timings:    total time = {loaded:8.2f} ms",
        *(0.1, 0.6, 0.3),
    ),
    "ollama": (
        "total duration:       {loaded:.6f}ms\nload duration:        245.279712ms\nprompt eval count:    9 token(s)\n"
        "prompt eval duration: 54.398827ms\nprompt eval rate:     16.54 tokens/s\neval count:           11 token(s)\n"
        "eval duration:        {ms:.6f}ms\neval rate:            13.66 tokens/s",
    ),
    "Paddle Lite, once": (EACH_FRAME["Paddle Lite"][0], *_THREE),
    "RKNN, once": ("model input num: 1, output num: 3\nonce run use {ms:f} ms",),
    "a script's total": ("Inference time: {ms:.1f} ms\nTotal time: {loaded:.1f} ms",),
}


def _times(ms, stages_ms):
    stages = {"m": stages_ms, "t": [each / 1000 for each in stages_ms], "tenth": [each / 10 for each in stages_ms]}
    return {"ms": ms, "s": ms / 1000, "us": 1000 * ms, "rate": 1000 / ms, "loaded": ms + 300, **stages}


def looping(template, *shares):
    def prints(at):
        return template.format(
            **_times(at.ms, at.stages_ms),
            **{"i": at.index + 1, "stamp": 1.8e9 + at.now_s, "up": at.now_s - 900, "seen": seen(at)},
            **{"wait": at.waited_ms + 0.05, "loop": at.gap_ms, "fps": 1000 / at.gap_ms},
            **{"mean": at.mean_ms, "mean_s": at.mean_ms / 1000, "comma": f"{at.ms:.2f}".replace(".", ",")},
            **{"score": at.random.random(), "count": at.random.randint(1, 9), "bytes": at.random.randint(9000, 90000)},
            audio=at.random.uniform(0.2, 0.4),
        )

    return Program(prints, shares=shares or (1.0,))


def summarising(template):
    def closing(all_ms):
        warm_ms = all_ms[1:]
        ms = statistics.fmean(warm_ms)
        spread = {"least": min(warm_ms), "most": max(warm_ms), "median": statistics.median(warm_ms)}
        counts = {"n": len(warm_ms), "all": sum(warm_ms), "cold": all_ms[0], "cold_us": 1000 * all_ms[0]}
        return template.format(**_times(ms, [ms * share for share in _THREE]), **spread, **counts)

    return Program(lambda at: "", closing=closing, cold_ms=(100,), frames=31)
