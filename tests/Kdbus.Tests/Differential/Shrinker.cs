using System.Diagnostics;

namespace Kdbus.Tests.Differential;

/// <summary>Removes and simplifies steps for as long as the plays differ in the same way, or until its time is up.</summary>
internal sealed class Shrinker(Comparison found, Settings first, Settings second, TimeSpan budget)
{
    // Lanes open and close in the background, so a difference need not show in each play.
    private const int TriesOfShortPrograms = 2;
    private const int ShortProgram = 20;

    private readonly Stopwatch _clock = Stopwatch.StartNew();

    // Faulty plays would each wait out the usual patience. Only a lost wake-up needs it, to be told from a busy machine.
    private readonly Settings _second =
        found.Symptom.Contains(Finish.Overdue) ? second : second with { Patience = TimeSpan.FromMilliseconds(100) };

    private Comparison _best = found;

    public Comparison Shrink()
    {
        for (int size = _best.Program.Count / 2; size > 1; size /= 2)
            RemoveRuns(size);
        for (Comparison before = null; !ReferenceEquals(before, _best);)
        {
            before = _best;
            RemoveRuns(1);
            for (int index = 0; index < _best.Program.Count; index++)
                SimplifyStep(index);
        }
        return _best;
    }

    private void RemoveRuns(int size)
    {
        for (int end = _best.Program.Count - 1; end > 0; end = Math.Min(end - size, _best.Program.Count - 1))
            TryAdopt([.. _best.Program[..Math.Max(0, end - size)], .. _best.Program[end..]]);
    }

    private void SimplifyStep(int index)
    {
        for (bool isSimpler = true; isSimpler && index < _best.Program.Count;)
        {
            List<Step> program = _best.Program;
            isSimpler = StepSyntax.Simplify(program[index])
                .Any(simpler => TryAdopt([.. program[..index], (Step)simpler, .. program[(index + 1)..]]));
        }
    }

    private bool TryAdopt(List<Step> candidate)
    {
        int tries = candidate.Count <= ShortProgram ? TriesOfShortPrograms : 1;
        for (; tries > 0 && _clock.Elapsed < budget; tries--)
        {
            var comparison = Comparison.Of(candidate, first, _second);
            if (comparison.Differs && comparison.Symptom == _best.Symptom)
            {
                _best = comparison;
                return true;
            }
        }
        return false;
    }
}
