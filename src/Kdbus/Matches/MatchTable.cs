using System.Collections.Immutable;
using System.Runtime.CompilerServices;
using Kdbus.Messages;
using Kdbus.Transport;

namespace Kdbus.Matches;

/// <summary>
/// Installs a connection's matches, and keeps a copy by which to recognise the false positives of bloom filters.
/// </summary>
internal sealed class MatchTable(Channel channel, BloomParameters bloom, bool isMonitor)
{
    private ImmutableArray<Match> _matches = [];
    private volatile bool _usesTopics;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public bool Admits(Lease message) => !_usesTopics || AdmitsExactly(message);

    public async ValueTask AddAsync(ulong cookie, MatchRule[] rules, MatchFlags flags, bool blocking)
    {
        var command = new ItemBuffer();
        command.AddStruct(new MatchCommand { Header = { Flags = (ulong)flags }, Cookie = cookie });
        foreach (MatchRule rule in rules)
            (rule ?? throw new ArgumentException("A rule is null.", nameof(rules))).WriteTo(command, bloom);

        // Record the match before adding it: a signal may arrive before the command's completion is seen.
        var added = new Match(cookie, rules);
        ImmutableInterlocked.Update(ref _matches, matches => matches.Add(added));
        if (rules.Any(rule => rule.IsTopic) && !isMonitor)
            _usesTopics = true;
        try
        {
            await channel.Commands.RequireAsync(Command.MatchAdd, command, "add a match", blocking).ConfigureAwait(false);
        }
        catch
        {
            Forget(match => match == added);
            throw;
        }
        if (flags == MatchFlags.Replace)
            Forget(match => match.Cookie == cookie && match != added);
    }

    public async ValueTask<Refusal> RemoveAsync(ulong cookie, bool blocking)
    {
        ImmutableArray<Match> known = _matches;
        var command = new ItemBuffer();
        command.AddStruct(new MatchCommand { Cookie = cookie });
        Outcome outcome = await channel.Commands.RunAsync(Command.MatchRemove, command, blocking).ConfigureAwait(false);
        Forget(match => match.Cookie == cookie && known.Contains(match));
        return outcome.Refusal;
    }

    private void Forget(Predicate<Match> which) => ImmutableInterlocked.Update(ref _matches, matches => matches.RemoveAll(which));

    private bool AdmitsExactly(Lease message)
    {
        if (!message.Header.IsSignal || message.Header.PayloadType == PayloadType.Notification)
            return true;
        foreach (Match match in _matches)
        {
            if (match.Admits(message))
                return true;
        }
        return false;
    }

    private sealed class Match(ulong cookie, MatchRule[] rules)
    {
        public ulong Cookie => cookie;

        public bool Admits(Lease signal)
        {
            foreach (MatchRule rule in rules)
            {
                if (!rule.Admits(signal))
                    return false;
            }
            return true;
        }
    }
}
