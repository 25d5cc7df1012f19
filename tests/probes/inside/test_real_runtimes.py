"""Real PyTorch, Transformers, Ultralytics and llama-cpp-python on the CPU. CONTRIBUTING.md says how to opt in."""

import json
import subprocess
import textwrap

import pytest

from tests.probes.inside.watching import interpreter, plain_environment, watch

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

TORCH = """
import torch
torch.manual_seed(0)
torch.set_grad_enabled(False)

class Net(torch.nn.Module):
    def __init__(self, width=64):
        super().__init__()
        self.body = torch.nn.Sequential(torch.nn.Linear(64, width), torch.nn.ReLU(), torch.nn.Linear(width, 64))
        self.head = torch.nn.Linear(64, 4)

    def forward(self, x):
        return self.head(self.body(x))

net, x = Net().eval(), torch.ones(256, 64)
"""


def run_torch(folder, program, **options):
    return watch(folder, TORCH + textwrap.dedent(program), interpreter("GOVERNOR_TEST_TORCH_PYTHON"), **options)


@pytest.mark.parametrize(
    ("setting_up", "call"),
    [
        ("", "net(x)"),
        ("", "net.forward(x)"),
        ("net = torch.jit.freeze(torch.jit.script(net))", "net(x)"),
        ("net = torch.jit.trace(net, x, check_trace=False)", "net.forward(x)"),
        ("net = torch.compile(net, backend='eager', fullgraph=True)", "net(x)"),
    ],
)
def test_real_torch_has_one_frame_for_each_call(tmp_path, setting_up, call):
    seen = run_torch(
        tmp_path,
        f"""
        {setting_up}
        for _ in range(40):
            torch.nn.Flatten()(x)
            with frame():
                y = {call}
            torch.nn.MSELoss()(y, y)
        """,
    )
    seen.assert_matches_own_times()
    assert (seen.source.probe, seen.source.models, seen.source.compute) == ("pytorch", ("Net",), "cpu")


def test_real_torch_traces_compiles_and_copies_as_without_us(tmp_path):
    program = """
        import copy, pickle, zlib
        net(x)
        print(sorted(vars(net)), zlib.crc32(pickle.dumps(torch.nn.ReLU())), len(pickle.dumps(net)) // 100)
        print(sorted(vars(copy.deepcopy(net))))
        print(torch.jit.trace(net, x, check_trace=False).code, torch.jit.script(net).code)
        print(torch.fx.symbolic_trace(net).code)
        for strict in False, True:
            print(torch.export.export(net, (x,), strict=strict).graph_module.code)

        def backend(graph, inputs):
            print([node.op for node in graph.graph.nodes])
            return graph.forward

        def with_a_break(x):
            x = net.body(x)
            torch._dynamo.graph_break()
            return net.head(x)

        for function in lambda x: net(x) + 1, with_a_break:
            compiled = torch.compile(function, backend=backend)
            print([compiled(x).sum() for _ in range(3)])

        class Broken(Net):
            def forward(self, x):
                torch._dynamo.graph_break()
                return super().forward(x)

        broken = Broken()
        compiled = torch.compile(lambda x: [broken(x + 1) for _ in range(2)], backend=backend)
        print([compiled(x)[0].sum() for _ in range(3)])
        """
    seen, unseen = run_torch(tmp_path, program), run_torch(tmp_path, program, flags=["-E"])
    assert (seen.status, seen.stdout, seen.stderr, seen.remarks) == (0, unseen.stdout, unseen.stderr, [])
    assert len(seen.ended) == 1


def test_real_torch_warns_and_fails_with_the_same_lines_as_without_us(tmp_path):
    program = """
        import warnings
        net.body[1].forward = lambda x: [warnings.warn(str(up), stacklevel=up) for up in range(1, 12)] and x
        net(x)
        net(x[:, :3])
        """
    seen, unseen = run_torch(tmp_path, program), run_torch(tmp_path, program, flags=["-E"])
    assert (seen.status, seen.stderr) == (1, unseen.stderr)
    assert [each.abandoned for each in seen.ended] == [False, True]


def test_real_torch_generates_a_prompt_and_then_tokens(tmp_path):
    seen = run_torch(
        tmp_path,
        """
        import importlib.util
        if not importlib.util.find_spec("transformers"):
            sys.exit(77)
        from transformers import GPT2Config, GPT2LMHeadModel
        model = GPT2LMHeadModel(GPT2Config(n_layer=1, n_head=2, n_embd=32)).eval()
        model.generate(torch.arange(7)[None], max_new_tokens=9, min_new_tokens=9)
        """,
        HF_HUB_OFFLINE="1",
    )
    if seen.status == 77:
        pytest.skip("GOVERNOR_TEST_TORCH_PYTHON has no transformers")
    assert [each.work for each in seen.ended] == [7] + [1] * 8, seen.stderr
    assert (seen.source.models, seen.source.unit) == (("GPT2LMHeadModel",), "token")


@pytest.mark.parametrize("ending", ["yaml", "onnx"])
def test_real_ultralytics_counts_each_batch_once(tmp_path, ending):
    seen = watch(
        tmp_path,
        f"""
        import cv2, numpy
        from ultralytics import YOLO, settings
        settings.update(sync=False)
        model, image = YOLO("yolo11n.yaml"), numpy.zeros((64, 64, 3), "uint8")
        if {ending == "onnx"}:
            model = YOLO(model.export(format="onnx", imgsz=64, simplify=False, dynamic=True), task="detect")
        os.mkdir("images")
        for index in range(6):
            cv2.imwrite(f"images/{{index}}.png", image)
        assert len(list(model("images", imgsz=64, batch=2, stream=True))) == 6
        kept = []  # freeing a result is no part of the call
        for _ in range(20):
            with frame():
                kept.append(model(image, imgsz=64))
        """,
        interpreter("GOVERNOR_TEST_ULTRALYTICS_PYTHON"),
        YOLO_OFFLINE="1",
        YOLO_AUTOINSTALL="False",
        YOLO_CONFIG_DIR=str(tmp_path),
    )
    seen.assert_matches_own_times(skip=3)
    assert [each.work for each in seen.ended] == [2] * 3 + [1] * 20
    assert seen.first_source == seen.source
    assert (seen.source.probe, seen.source.models, seen.source.compute) == ("ultralytics", ("yolo11n",), "cpu")


WRITE_GGUF = """
import gguf, numpy
tokens = [b"<unk>", b"<s>", b"</s>", *(b"<0x%02X>" % byte for byte in range(256))]
writer = gguf.GGUFWriter("tiny.gguf", "llama")
writer.add_context_length(256), writer.add_embedding_length(64), writer.add_block_count(1)
writer.add_feed_forward_length(64), writer.add_head_count(2), writer.add_layer_norm_rms_eps(1e-5)
writer.add_tokenizer_model("llama"), writer.add_token_list(tokens), writer.add_token_scores([0.0] * len(tokens))
writer.add_token_types([2, 3, 3] + [6] * 256)
shapes = {"token_embd": (259, 64), "output": (259, 64), "output_norm": 64, "blk.0.attn_norm": 64, "blk.0.ffn_norm": 64}
for name in "attn_q attn_k attn_v attn_output ffn_gate ffn_up ffn_down".split():
    shapes["blk.0." + name] = 64, 64
for name, shape in shapes.items():
    writer.add_tensor(name + ".weight", numpy.random.default_rng(0).normal(size=shape).astype("float32") / 8)
writer.write_header_to_file(), writer.write_kv_data_to_file(), writer.write_tensors_to_file(), writer.close()
"""


def test_real_llama_has_prompts_and_tokens_apart(tmp_path):
    python = interpreter("GOVERNOR_TEST_LLAMA_PYTHON")
    subprocess.run([python, "-c", WRITE_GGUF], cwd=tmp_path, env=plain_environment(), check=True)
    program = """
        from llama_cpp import Llama
        llama = Llama("tiny.gguf", n_ctx=256, n_threads=1, n_threads_batch=1, verbose=False, seed=1)
        print(json.dumps(llama("abc", max_tokens=5, temperature=0, logit_bias={2: -99})["usage"]))
        for prompt in range(10, 22), [*range(10, 22), 7, 8, 9]:
            tokens = llama.generate(list(prompt), temp=0)
            for _ in range(15):
                with frame():
                    next(tokens)
        with frame():
            llama.eval([5, 6])
        """
    seen = watch(tmp_path, program, python)
    assert seen.status == 0, seen.stderr
    usage = json.loads(seen.stdout)
    first = [usage["prompt_tokens"]] + [1] * (usage["completion_tokens"] - 1)
    # The second prompt starts as the first did, and that part is cached.
    assert [each.work for each in seen.ended] == [*first, 12, *[1] * 14, 3, *[1] * 14, 2]
    seen.assert_matches_own_times(skip=len(first))
    assert seen.first_source[2:] == (("tiny",), seen.source.fingerprint, "cpu", "token")
