import jax, os, functools
from jaxturing.numerics.arrays import is_staged
OPT={"brief":{"xla_cpu_use_fusion_emitters":False,"xla_backend_optimization_level":0,"xla_cpu_parallel_codegen_split_count":2},"hot":{"xla_disable_hlo_passes": "cse_barrier_expander","xla_cpu_parallel_codegen_split_count":2}|eval(os.environ.get("HOT","{}"))}
def program(brief=False):
    def decorate(f):
        names=() if brief else ("turn",)
        inner=jax.jit(f,static_argnames=names); outer=jax.jit(f,static_argnames=names,compiler_options=OPT["brief" if brief else "hot"])
        def run(*a,**k):
            if os.environ.get("DUMP") and not is_staged(a): open(f"/tmp/w/{f.__name__}.hlo","w").write(outer.lower(*a,**k).compile().as_text())
            return (inner if is_staged(a) else outer)(*a,**k)
        return run
    return decorate
