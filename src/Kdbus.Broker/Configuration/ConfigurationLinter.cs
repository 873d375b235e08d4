using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Configuration;

/// <summary>
/// Finds the problems that a daemon would notice only when it listens, changes its user or starts a service. What depends on
/// the machine is a warning, since the files may be meant for another.
/// </summary>
internal sealed class ConfigurationLinter(Problems problems)
{
    public void CheckListenAddresses(IReadOnlyList<Setting> addresses, Origin file)
    {
        List<Setting> usable = [.. addresses.Where(CheckAddress)];
        if (addresses.Count == 0)
            problems.Warn(file, "there is no <listen>, so a bus starts from this file only with --address");
        else if (usable.Count == 0)
            problems.Fail(addresses[0].Origin, "there is nowhere to listen: give a unix: address");
    }

    public void CheckUser(Setting user)
    {
        if (Accounts.FindUserId(user.Value) is null)
            problems.Warn(user.Origin, $"there is no user \"{user.Value}\" on this machine");
    }

    public void WarnOfMissingUser(Origin file) =>
        problems.Warn(file, "it has no User=, without which the service helper refuses it");

    public void CheckProgram(string program, Origin origin)
    {
        const UnixFileMode Executable = UnixFileMode.UserExecute | UnixFileMode.GroupExecute | UnixFileMode.OtherExecute;

        // A relative path is looked for in the daemon's PATH or working directory, which are not known here.
        if (!program.StartsWith('/'))
            return;
        SystemResult result = Files.Status(Files.WorkingDirectory, program, followLink: true, out FileStatus status);
        if (result.Failed || status.Kind != FileKind.Regular || (status.Mode & Executable) == 0)
            problems.Warn(origin, $"{program} cannot be run: {(result.Failed ? result.Message : "it is not executable")}");
    }

    /// <summary>
    /// Checks an address, and says whether it has a supported transport. A malformed one counts as supported, so that it is
    /// reported only once.
    /// </summary>
    private bool CheckAddress(Setting address)
    {
        try
        {
            List<DBusAddress> choices =
                ListenAddress.ParseSupported(address.Value, cause => problems.Warn(address.Origin, cause));
            foreach (DBusAddress choice in choices.Where(choice => choice.Transport == "unix"))
                ListenAddress.LocationOf(choice);
            return choices.Count > 0;
        }
        catch (FormatException fault)
        {
            problems.Fail(address.Origin, $"cannot listen on {address.Value}: {fault.Message}");
            return true;
        }
    }
}
