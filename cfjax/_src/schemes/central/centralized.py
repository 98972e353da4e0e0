"""The paper's centralized designs, which alternate between the combiners and the precoders."""

from typing import Any, ClassVar

from jaxtyping import Array, Bool, Complex, Float

from cfjax import CentralScheme, Knowledge

Precoders = Complex[Array, "B G M"]


class Centralized(CentralScheme):
    """Algorithm 1: the weighted sum MSE (34), with each precoder step solved to a certified gap."""

    name = "centralized"
    objective: ClassVar[Any] = "sum"

    def weights(self, knowledge: Knowledge) -> Float[Array, " K"]:
        return knowledge.weights

    def design(self, knowledge: Knowledge) -> Precoders:
        return knowledge.matched_filter(knowledge.initial_combiners, self.weights(knowledge))

    def init(self, knowledge: Knowledge) -> Any:
        return knowledge.first_multipliers(self.weights(knowledge))

    def update(
        self, knowledge: Knowledge, precoders: Precoders, state: Any
    ) -> tuple[Precoders, Any]:
        """Step 3: the combiners (30), and then the precoders (36), or (33) for the worst MSEs."""
        combiners = knowledge.mmse_combiners(precoders)
        return knowledge.minimize_mse(combiners, state, self.objective)

    def converged(self, state: Any) -> Bool[Array, ""]:
        return state.converged


class CentralizedMinMax(Centralized):
    """The sum-group MSE, Σ_g max_{k in g} MSE_k, of (24). It has no UE weights."""

    name = "centralized-minmax"
    objective = "worst"

    def weights(self, knowledge: Knowledge) -> Float[Array, " K"]:
        """The start favours no UE of a group."""
        return 1 / (knowledge.membership.sum(1) @ knowledge.membership)


class CentralizedSubgradient(CentralizedMinMax):
    """The same by the sub-gradient updates (77) and (79) of Appendix A."""

    name = "centralized-minmax-subgradient"
    objective = "worst-subgradient"
