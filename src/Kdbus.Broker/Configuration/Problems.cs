namespace Kdbus.Broker.Configuration;

/// <summary>A place in a file. Line 0 is the file as a whole.</summary>
internal sealed record Origin(string File, int Line = 0)
{
    public override string ToString() => Line == 0 ? File : $"{File}:{Line}";
}

internal enum Severity
{
    /// <summary>Something has no effect, or not the one that its author may expect.</summary>
    Warning,

    /// <summary>A fault for which a drop-in or a service file was left out.</summary>
    FileSkipped,

    /// <summary>A fault that makes the whole configuration unusable.</summary>
    Fatal,

    /// <summary>A requirement that the broker cannot meet. It is fatal even in a drop-in.</summary>
    Unsupported,
}

internal sealed record Problem(Severity Severity, Origin Origin, string Cause)
{
    public bool IsFatal => Severity is Severity.Fatal or Severity.Unsupported;

    public override string ToString() => $"{Origin}: {Cause}";
}

/// <summary>All that is wrong with one configuration, in the order in which it was found.</summary>
internal sealed class Problems
{
    private readonly List<Problem> _found = [];

    public IReadOnlyList<Problem> All => _found;

    /// <summary>The number of faults so far, without those in files that were skipped.</summary>
    public int FaultCount { get; private set; }

    public List<Problem> Fatal => _found.FindAll(problem => problem.IsFatal);

    public void Warn(Origin origin, string cause) => _found.Add(new Problem(Severity.Warning, origin, cause));

    public void FailAsUnsupported(Origin origin, string cause) => _found.Add(new Problem(Severity.Unsupported, origin, cause));

    public void Fail(Origin origin, string cause)
    {
        _found.Add(new Problem(Severity.Fatal, origin, cause));
        FaultCount++;
    }

    /// <summary>
    /// Reads a file that the bus can do without. If it has faults, they are marked as not fatal, and false is returned.
    /// </summary>
    public bool TryOptional(string file, Action read)
    {
        (int first, int faultsBefore) = (_found.Count, FaultCount);
        read();
        if (FaultCount == faultsBefore)
            return true;
        for (int i = first; i < _found.Count; i++)
        {
            if (_found[i] is { Severity: Severity.Fatal } fault)
            {
                string skipped = fault.Origin.File == file ? "the file" : file;
                _found[i] = fault with { Severity = Severity.FileSkipped, Cause = $"{fault.Cause}; {skipped} is skipped" };
            }
        }
        FaultCount = faultsBefore;
        return false;
    }
}
