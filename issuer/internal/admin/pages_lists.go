package admin

var (
	sessionsPage = template("sessions")
	keysPage     = template("keys")
	auditPage    = template("audit")
	setsPage     = template("sets")
	rulesPage    = template("rules")
)

func (s *Service) sessionsScreen(v *visit) error {
	ctx := v.r.Context()
	_, err := v.act(map[string]action{"end": {"The session has ended.", func() error { return s.endSession(ctx, v.form.Get("session")) }}})
	if err != nil {
		return err
	}
	sessions, err := s.listSessions(ctx, v.query)
	if err = v.keep(err); err != nil {
		return err
	}
	return show(v, sessionsPage, "/sessions", "Sessions", sessions)
}

func (s *Service) keysScreen(v *visit) error {
	ctx := v.r.Context()
	_, err := v.act(map[string]action{
		"rotate": {"A new key is published, and will sign shortly.", func() error { return s.rotateKeys(ctx, false) }},
		"revoke": {"The older keys are gone, and their tokens with them.", func() error { return s.rotateKeys(ctx, true) }},
	})
	if err != nil {
		return err
	}
	keys, err := s.listKeys(ctx)
	if err != nil {
		return err
	}
	return show(v, keysPage, "/keys", "Signing keys", keys)
}

func (s *Service) auditScreen(v *visit) error {
	events, err := s.listEvents(v.r.Context(), v.query)
	if err != nil {
		return err
	}
	return show(v, auditPage, "/audit", "Audit trail", events)
}

func (s *Service) setsScreen(v *visit) error {
	sets, err := s.rules.listSets(v.r.Context(), v.query)
	if err != nil {
		return err
	}
	return show(v, setsPage, "/rules", "Rule sets", sets)
}

func (s *Service) rulesScreen(v *visit) error {
	ctx, set := v.r.Context(), v.r.PathValue("set")
	_, err := v.act(map[string]action{"remove": {"The rule was removed.", func() error { return s.rules.remove(ctx, set, v.form.Get("rule")) }}})
	if err != nil {
		return err
	}
	rules, err := s.rules.list(ctx, set, v.query)
	if err != nil {
		return err
	}
	return show(v, rulesPage, "/rules", "Rule set "+set, rules)
}
