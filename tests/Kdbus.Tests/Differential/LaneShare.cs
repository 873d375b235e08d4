namespace Kdbus.Tests.Differential;

/// <summary>
/// How many of the steps that delivered a unicast used a lane. Counting steps keeps a few large batches from hiding calls
/// that never take one, and the messages that only earn lanes are left out.
/// </summary>
internal sealed class LaneShare
{
    private const int MinPercentOfAll = 20;
    private const int MinStepsToJudgeAKind = 50;
    private const int MinPercentOfAKind = 5;

    private readonly List<PlayedStep> _steps = [];

    public bool IsEnough => _steps.Count > 0 && PercentOf(_steps) >= MinPercentOfAll
        && Kinds.All(kind => kind.Count() < MinStepsToJudgeAKind || PercentOf(kind) >= MinPercentOfAKind);

    private IEnumerable<IGrouping<string, PlayedStep>> Kinds => _steps.GroupBy(played => played.Step.GetType().Name);

    public void Add(IEnumerable<PlayedStep> play) =>
        _steps.AddRange(play.Where(played => (played.UsedLane || played.UsedBroker) && Counts(played.Step)));

    public override string ToString() =>
        $"By lane: {PercentOf(_steps)}% of {_steps.Count} steps; "
        + string.Join(", ", Kinds.Select(kind => $"{kind.Key} {PercentOf(kind)}% of {kind.Count()}"));

    private static bool Counts(Step step) =>
        step is not (EarnLane or Publish or Flood or SignalStream or DoomedSend or Send { ExpectReply: true }
            or Answer { ThenSend: true });

    private static int PercentOf(IEnumerable<PlayedStep> steps) =>
        100 * steps.Count(played => played.UsedLane) / Math.Max(1, steps.Count());
}
